"""Every notebook has worked solutions, and their own assertions hold."""

import runpy

import pytest

from odlib import DataUnavailable
from odlib._shipped import ROOT
from odlib.compendium import series


@pytest.mark.parametrize("name", [path.stem for path in series.notebooks()])
def test_solution(name):
    path = ROOT / "solutions" / f"{name}.py"
    assert "assert " in path.read_text(encoding="utf-8")
    try:
        runpy.run_path(str(path), run_name="__main__")
    except DataUnavailable as error:
        pytest.skip(f"{name}: {error}")
