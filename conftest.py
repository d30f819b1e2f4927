"""Rules for all tests and notebooks: no public URL, and skips that are named, or forbidden by ODLIB_REQUIRE_DATA."""

import os
import tempfile

import pytest

from odlib import DataUnavailable, datasets
from odlib.compendium import series

_RUNS = tempfile.TemporaryDirectory(prefix="odlib-runs-")
os.environ.update(ODLIB_OFFLINE="1", ODLIB_RUNS=_RUNS.name)
_REQUIRED = datasets.switched_on("ODLIB_REQUIRE_DATA")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Skip the notebooks whose flight data cannot be had."""
    for path in {item.path for item in items if item.path.suffix == ".ipynb"}:
        try:
            for name in series.flight_data(path):
                datasets.fetch(name)
        except DataUnavailable as error:
            for item in items:
                if item.path == path:
                    item.add_marker(pytest.mark.skip(reason=f"{path.stem}: {error}"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> object:
    """Where all data are required, a skip is a failure."""
    report = yield
    if _REQUIRED and report.skipped:
        report.outcome, report.longrepr = "failed", f"ODLIB_REQUIRE_DATA forbids this skip: {report.longrepr}"
    return report
