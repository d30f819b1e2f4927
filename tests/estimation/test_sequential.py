import numpy as np
import pytest
from numpy.testing import assert_allclose

from odlib.estimation.sequential import decorrelate_differences, link, scalar_updates, smooth_links


@pytest.mark.parametrize("n", [1, 2, 11])
def test_equal_noise_gives_the_decomposition_of_sun_2017(n):
    rows, diagonal = decorrelate_differences(np.full(n, 0.09), 0.09)
    assert_allclose(rows @ rows.T, np.eye(n), atol=1e-14)
    assert_allclose(diagonal, 0.09 * np.r_[np.ones(n - 1), n + 1])
    assert_allclose(rows.T @ np.diag(diagonal) @ rows, 0.09 * (np.eye(n) + 1))


@pytest.mark.parametrize("seed", range(5))
def test_scalar_updates_equal_one_joint_update(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(1, 12), 15
    root, design, innovations = rng.normal(size=(k, k)), rng.normal(size=(n, k)), rng.normal(size=n)
    covariance, variances = root @ root.T, rng.uniform(0.01, 2, n)
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + np.diag(variances) + 0.7)
    joint = covariance - gain @ design @ covariance

    rows, diagonal = decorrelate_differences(variances, 0.7)
    assert_allclose(scalar_updates(covariance, rows @ design, rows @ innovations, diagonal), gain @ innovations)
    assert_allclose(covariance, joint, atol=1e-11)


def test_the_smoother_equals_the_batch_solution_while_the_state_changes_size():
    rng, sizes = np.random.default_rng(0), [3, 3, 5, 2, 4]
    edges = np.cumsum([0, *sizes])
    x, p, links = np.zeros(3), np.eye(3), []
    equations, values = [np.eye(3, edges[-1])], [np.zeros(3)]  # whitened, on all the states at once
    for k, size in enumerate(sizes):
        if k:
            transition, root = rng.normal(size=(size, len(x))), rng.normal(size=(size, size))
            ahead = transition @ x, transition @ p @ transition.T + root @ root.T
            links.append(link(x, p, transition, *ahead))
            x, p = ahead
            equations.append(np.zeros((size, edges[-1])))
            equations[-1][:, edges[k - 1] : edges[k + 1]] = np.linalg.solve(root, np.c_[-transition, np.eye(size)])
            values.append(np.zeros(size))
        design, z = rng.normal(size=(2, size)), rng.normal(size=2)
        x = x + scalar_updates(p, design, z - design @ x, np.ones(2))
        equations.append(design @ np.eye(size, edges[-1], edges[k]))
        values.append(z)
    design = np.vstack(equations)
    covariance = np.linalg.inv(design.T @ design)
    batch = covariance @ design.T @ np.concatenate(values)
    for a, b, (state, spread) in zip(edges[-2::-1], edges[:0:-1], smooth_links(links, x, p), strict=True):
        assert_allclose(state, batch[a:b], atol=1e-9)
        assert_allclose(spread, covariance[a:b, a:b], atol=1e-9)
