from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from odlib import time
from odlib.dynamics import RadiationPressure, propagate
from odlib.errors import InputError, InputWarning
from odlib.estimation.integer import Acceptance
from odlib.gnss import baseline
from odlib.gnss.baseline.adjustment import solve
from odlib.gnss.baseline.differences import effective_sigma
from odlib.gnss.baseline.orbits import linearise, stepped
from odlib.gnss.signals import WAVELENGTHS
from odlib.studies.ju2016 import baselines as study


def test_the_fixed_baseline_is_right_to_a_millimetre(formation):
    result, pair = formation.result, formation.pair
    assert result.resolution.fixed_fraction > 0.95
    assert study.right_fixes(result.resolution, pair.truth).all()
    fixed, floating = (
        baseline.range_residuals(result.reference, orbit, pair.ranges) for orbit in (result.trajectory, result.floating)
    )
    assert fixed.rms < min(1e-3, floating.rms / 2)
    when, truth = pair.ranges.epochs, pair.truth
    error = result.vector(when) - (truth.grace_b.orbit.state(when) - truth.grace_a.orbit.state(when))[:, :3]
    assert np.sqrt(np.mean(error**2)) < 3e-3
    assert result.burns[0].size == pytest.approx(truth.burn.size, rel=1e-3)
    assert abs(result.burns[0].duration - truth.burn.duration) < 0.3


def test_the_score_sees_a_wrong_integer(formation):
    resolution = formation.result.resolution
    integers = resolution.narrow.integers.copy()
    integers[np.argmax(resolution.narrow.fixed)] += 1
    spoilt = replace(resolution, narrow=replace(resolution.narrow, integers=integers))
    assert (~study.right_fixes(spoilt, formation.pair.truth)).sum() == 1


def test_an_unmodelled_long_burn_stops_the_narrow_lanes_only(formation):
    resolution = study.without_thrust(formation.differences, formation.orbits, baseline.BaselineSettings())
    assert resolution.fixed_fraction < 0.5 and resolution.wide_fraction > 0.95


def test_eliminating_clocks_equals_double_differences_with_their_correlations(formation):
    differences, sigmas = formation.differences, np.array([0.5, 0.004])
    used = np.array([differences.screening.code, differences.screening.phase])
    used[:, 60:] = False
    partials = np.tile(np.eye(3), (len(differences.time), 1, 1))
    settings = baseline.BaselineSettings(pattern_sigma=0.0)
    ours = solve(differences, partials, (np.full(3, np.inf), np.zeros(3)), used, sigmas, settings)

    rows, size = [], 3 + differences.pass_count
    for kind, epoch in np.ndindex(2, 60):
        seen = used[kind, epoch]
        members = kind * np.eye(differences.pass_count)[differences.screening.passes[epoch, seen]]
        observed = (differences.code, differences.phase)[kind][epoch, seen] - members @ ours.ambiguities.round()
        singles = np.column_stack([-differences.geometry.direction[epoch, seen], members, observed])
        doubles, covariance = baseline.double_difference(singles, sigmas[kind] ** 2 * differences.noise[epoch, seen])
        rows.append(linalg.solve_triangular(np.linalg.cholesky(covariance), doubles, lower=True))
    design, observed = np.hsplit(np.vstack(rows), [size])
    inverse = np.linalg.pinv(design, rcond=1e-10)
    assert ours.step == pytest.approx((inverse @ observed)[:3, 0], abs=1e-6)
    assert ours.covariance == pytest.approx((inverse @ inverse.T)[:3, :3], rel=1e-3)


def test_the_partial_by_a_duration_matches_finite_differences(formation):
    first, lit = formation.orbits
    # Without sunlight: a longer burn moves the integrator's nodes across the shadow's edge, which adds 2e-4 m/s.
    second = propagate(lit.model.without(RadiationPressure), lit.epoch, lit.state(lit.epoch), lit.stop, partials=True)
    when = formation.differences.time
    partials = linearise(second, first, when, 1.0)[0]
    step = np.eye(partials.shape[2])[-1]
    change = (stepped(second, step).state(when) - stepped(second, -step).state(when))[:, :3] / 2
    assert np.abs(change).max() > 0.01
    assert partials[..., -1] == pytest.approx(change, abs=2e-5)


@pytest.mark.parametrize("cycles", [(7, 9), (4, 5), (-3, -4), (1, 1)])
def test_slips_that_hardly_move_one_combination_are_found(formation, cycles):
    pair, before = formation.pair, formation.differences
    rows, columns = np.nonzero(before.screening.passes == np.argmax(before.pass_weights))
    row, column, phase = rows[len(rows) // 2], columns[0], pair.trackings[1].phase.copy()
    phase[:, row:, column] += (WAVELENGTHS * cycles)[:, None]
    trackings = pair.trackings[0], replace(pair.trackings[1], phase=phase)
    after = baseline.difference_orbits(trackings, formation.orbits, pair.products, pair.spacecraft)
    assert np.argwhere(after.screening.slips & ~before.screening.slips).tolist() == [[row, column]]
    assert after.ambiguity_count == before.ambiguity_count + 1


def test_a_gap_and_a_pass_with_bad_code_cost_one_ambiguity_each(formation):
    pair, before = formation.pair, formation.differences
    code, phase, breaks = (getattr(pair.trackings[1], name).copy() for name in ("code", "phase", "breaks"))
    code[0][before.screening.passes == np.argmax(before.pass_weights)] += 6.0
    code[:, 100:120], phase[:, 100:120], breaks[120] = np.nan, np.nan, True
    trackings = pair.trackings[0], replace(pair.trackings[1], code=code, phase=phase, breaks=breaks)
    differences = baseline.difference_orbits(trackings, formation.orbits, pair.products, pair.spacecraft)
    resolution = baseline.determine_baseline(differences, *formation.orbits).resolution
    assert differences.ambiguity_count == differences.pass_count - 2
    assert 0.9 < resolution.fixed_fraction < 1 and study.right_fixes(resolution, pair.truth).all()


def test_a_search_at_its_limit_keeps_the_float_baseline_and_says_so(formation):
    settings = baseline.BaselineSettings(Acceptance(max_nodes=1))
    with pytest.warns(InputWarning, match="hit their limit"):
        result = baseline.determine_baseline(formation.differences, *formation.orbits, settings)
    assert result.resolution.fixed_fraction == 0 and result.resolution.wide.abandoned
    when = formation.differences.time
    assert result.trajectory.state(when) == pytest.approx(result.floating.state(when), abs=1e-3)


def test_common_tracking_matches_epochs_and_satellites_and_keeps_breaks(formation):
    first, second = formation.pair.trackings
    late = replace(second, epochs=time.shift(second.epochs, 0.004), satellites=("G99", *second.satellites[1:]))
    a, b = baseline.common_tracking(first.arc(sampling=60), late)
    assert a.satellites == b.satellites == first.satellites[1:]
    assert np.array_equal(b.epochs, late.epochs[::2])
    assert np.array_equal(b.breaks[1:], second.breaks[1::2, 1:] | second.breaks[2::2, 1:])
    with pytest.raises(InputError, match="no common epochs"):
        baseline.common_tracking(first, replace(second, epochs=time.shift(second.epochs, 15)))


def test_effective_sigma_allows_for_correlation():
    white = np.random.default_rng(0).normal(size=(2000, 20))
    assert effective_sigma(white) == pytest.approx(1, rel=0.05)
    assert effective_sigma(white[1:] + white[:-1]) == pytest.approx(np.sqrt(2 * 1.5 / 0.5), rel=0.05)


def test_ambiguities_that_are_no_integers_stay_real_and_forcing_them_is_noticed(formation):
    differences = formation.differences
    biases = 0.107 * np.random.default_rng(0).random(differences.pass_count)
    spoilt = replace(differences, phase=differences.phase + biases[differences.screening.passes])
    assert baseline.determine_baseline(spoilt, *formation.orbits).resolution.fixed_fraction < 0.3
    careless = baseline.BaselineSettings(Acceptance(ratio=1, success_rate=0, significance=0))
    with pytest.warns(InputWarning, match="probably wrong"):
        baseline.determine_baseline(spoilt, *formation.orbits, careless)
