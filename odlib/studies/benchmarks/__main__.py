"""Print the benchmarks named on the command line, or all of them."""

import sys

from odlib.studies import benchmarks

for row in benchmarks.measure(sys.argv[1:] or None):
    against = f"; {row.peer} {row.peer_seconds:.3g} s, ratio {row.ratio:.1f}" if row.ratio else ""
    memory = f"; {row.memory / 1e6:.0f} MB" if row.memory else ""
    print(f"{row.job}: {row.seconds:.3g} s{against}{memory}")
