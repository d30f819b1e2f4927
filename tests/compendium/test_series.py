"""What is committed: the notebooks with their outputs, and the wheel that carries them."""

import json
import re
import subprocess
import sys
import zipfile

import pytest

from odlib._shipped import DATA, ROOT
from odlib.compendium import series
from odlib.compendium.publish import LARGEST


@pytest.mark.parametrize("path", series.notebooks(), ids=lambda path: path.stem)
def test_notebook_is_executed_small_and_free_of_local_paths(path):
    text = path.read_text(encoding="utf-8")
    assert all(cell["execution_count"] for cell in json.loads(text)["cells"] if cell["cell_type"] == "code")
    assert path.stat().st_size <= LARGEST
    assert not re.search(r"[\s\"'(]/(home|root|tmp|work|Users)/|site-packages", text)
    results = json.loads((ROOT / "figures" / path.stem / "results.json").read_text(encoding="utf-8"))
    assert results["parameters"] == {name: entry.default for name, entry in series.declared(path).items()}


def test_wheel_carries_notebooks_registry_and_tables(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    code = (
        "import odlib; from odlib.compendium import series; odlib.datasets.names('models');"
        "odlib._shipped.table('iers2010'); print(series.find('00'))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).startswith(str(tmp_path))
    assert sum(path.stat().st_size for path in (DATA / "tables").iterdir()) < 4e6
