import itertools
import json

import numpy as np
import pytest

from odlib import InputError
from odlib.estimation.integer import Acceptance, decorrelate, fix_partially, search


def problem(rng, n, noise, shared=3, spread=2.0):
    """Integers, and floats whose errors are mostly those of a few shared parameters, as in GPS."""
    geometry = rng.normal(0, spread, (n, shared))
    covariance = geometry @ geometry.T + np.diag(np.broadcast_to(noise, n) ** 2)
    truth = rng.integers(-1000, 1000, n)
    return truth, truth + np.linalg.cholesky(covariance) @ rng.normal(size=n), covariance


@pytest.mark.parametrize("name", ["joosten_tiberius_3d", "rtklib_6d", "rtklib_10d"])
def test_published_cases(formats, name):
    case = json.loads((formats / "lambda" / f"{name}.json").read_text())
    found = search(case["float_ambiguities"], case["covariance"])
    assert found.integers.tolist() == case["best_two"]
    assert found.squared_norms == pytest.approx(case["squared_norms"], rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_brute_force(seed):
    rng = np.random.default_rng(seed)
    _, floats, covariance = problem(rng, 1 + seed % 4, 0.2, shared=2, spread=0.8)
    found = search(floats, covariance, count=4)
    reach = np.sqrt(found.squared_norms[-1] * np.diag(covariance)) + 1  # a box around the ellipsoid
    box = np.array(list(itertools.product(*map(np.arange, np.floor(floats - reach), floats + reach))))
    norms = np.vecdot(box - floats, (box - floats) @ np.linalg.inv(covariance))
    assert np.array_equal(found.integers, box[np.argsort(norms)[:4]])
    assert found.squared_norms == pytest.approx(np.sort(norms)[:4])


def test_decorrelation_keeps_the_lattice_and_flattens_the_variances():
    covariance = problem(np.random.default_rng(0), 12, 0.02)[2]
    z, variances = decorrelate(covariance)
    assert abs(np.linalg.det(z)) == pytest.approx(1)
    assert np.diag(np.linalg.cholesky(z @ covariance @ z.T)) ** 2 == pytest.approx(variances)
    assert variances.max() / variances.min() < 10 < np.linalg.cond(covariance) / 1e3


def test_the_success_rate_bounds_that_of_the_search():
    rng = np.random.default_rng(1)
    covariance = problem(rng, 6, 0.06)[2]
    found = [search(draw, covariance) for draw in rng.multivariate_normal(np.zeros(6), covariance, 1000)]
    right = np.mean([not item.integers[0].any() for item in found])
    assert 0.2 < found[0].success_rate < 0.95
    assert -0.04 < right - found[0].success_rate < 0.1


def test_hundreds_are_fixed_in_blocks_though_their_joint_ratio_is_near_one():
    truth, floats, covariance = problem(np.random.default_rng(2), 600, 0.08, spread=0.15)
    assert search(floats[:60], covariance[:60, :60]).ratio < 3
    fixing = fix_partially(floats, covariance)
    assert fixing.fixed.mean() > 0.98 and np.nanmin(fixing.ratios) >= 3
    assert np.array_equal(fixing.values[fixing.fixed], truth[fixing.fixed])


def test_weak_and_biased_values_stay_real_and_are_conditioned():
    truth, floats, covariance = problem(np.random.default_rng(3), 30, np.r_[1.0, 1.0, [0.03] * 28], spread=0.1)
    floats[7] += 0.5
    fixing = fix_partially(floats, covariance)
    fixed = fixing.fixed
    assert np.flatnonzero(~fixed).tolist() == [0, 1, 7]
    pull = covariance[:, fixed] @ np.linalg.solve(covariance[np.ix_(fixed, fixed)], (floats - truth)[fixed])
    assert fixing.values == pytest.approx(floats - pull, abs=1e-9)


def test_values_that_are_not_integers_are_hardly_ever_fixed():
    assert fix_partially(np.random.default_rng(4).random(300), 0.03**2 * np.eye(300)).fixed.mean() < 0.03


def test_a_search_at_its_limit_keeps_the_floats_and_says_so():
    _, floats, covariance = problem(np.random.default_rng(5), 10, 0.01)
    found = search(floats, covariance, max_nodes=5)
    assert not found.complete and not len(found.integers) and np.isnan(found.ratio)
    fixing = fix_partially(floats, covariance, Acceptance(max_nodes=5))
    assert fixing.abandoned == 1 and not fixing.fixed.any() and np.array_equal(fixing.values, floats)


@pytest.mark.parametrize(
    ("floats", "covariance", "cause"),
    [
        ([0.1, 0.2], np.eye(3), "n by n"),
        ([0.1, np.nan], np.eye(2), "finite"),
        ([0.1, 0.2], [[1, 2], [2, 1]], "positive definite"),
        ([0.1, 0.2], [[1, 0.5], [0, 1]], "symmetric"),
        ([], np.zeros((0, 0)), "at least one"),
    ],
)
def test_bad_input(floats, covariance, cause):
    with pytest.raises(InputError, match=cause):
        search(floats, covariance)
