from types import SimpleNamespace

import pytest

from odlib.gnss import baseline
from odlib.studies.ju2016 import baselines as study


@pytest.fixture(scope="session")
def formation():
    """Four simulated hours around the longest burn, and their baseline."""
    pair = study.simulate_pair("2005-12-12", seed=1, hours=4)
    orbits = [solution.trajectory for solution in study.single_orbits(pair)]
    differences = baseline.difference_orbits(pair.trackings, orbits, pair.products, pair.spacecraft)
    result = baseline.determine_baseline(differences, *orbits)
    return SimpleNamespace(pair=pair, orbits=orbits, differences=differences, result=result)
