"""``python -m odlib`` is the ``odlib`` command."""

from odlib.compendium.cli import main

raise SystemExit(main())
