import signal
import threading

import numpy as np
import pytest
import scipy.sparse
import symparam as sp
from numpy.testing import assert_allclose
from support import defect, form


def test_nearest_is_stationary_for_square_and_tall_targets():
    rng = np.random.default_rng(0)
    for k in [4, 2]:
        a = sp.random(4, k, seed=0) + 0.001 * rng.normal(size=(8, 2 * k))
        found = sp.nearest(a)
        assert found.success and found["nfev"] == found.njev and defect(found.x) < 1e-13
        # The gradient is normal to the set, so that J·G·Xᵀ is skew.
        normal = form(4) @ (found.x - a) @ found.x.T
        assert np.abs(normal + normal.T).max() < 1e-9
        assert (found.params is None) == (k < 4)


def test_error_bars_starts_and_means(data):
    h = sp.random(2, seed=1, order="xpxp")
    wrong, sigma = h.copy(), np.full((4, 4), 1e-3)
    wrong[0, 0], sigma[0, 0] = h[0, 0] + 0.05, 1e3
    assert_allclose(sp.nearest(wrong, sigma=sigma, order="xpxp").x, h, atol=1e-8)
    for x0 in ["identity", "random", sp.random(2, seed=2, order="xpxp")]:
        assert_allclose(sp.nearest(h, x0=x0).x, h, atol=1e-10)
    assert_allclose(sp.mean([h + 0.01, h - 0.01]).x, h, atol=1e-10)
    assert sp.nearest(h, x0="identity", method="adam", maxiter=1).status == 1
    for keys in [{"method": "simplex"}, {"maxiter": -1}, {"tol": np.nan}, {"step": 1}, {"set": 1}]:
        with pytest.raises(sp.SymparamError):
            sp.nearest(h, **keys)


def test_regression_in_si_units(data):
    ring = sp.repair(data("esrf.txt"))
    x = np.random.default_rng(0).normal(size=(50, 6)) * [1e-3, 1e-5, 1e-6, 1e-7, 1e-3, 1e-2]
    found = sp.regression(x, x @ ring.T + 1e-4, samples="rows", offset=True)
    assert found.success and found.order == "xpxp"
    assert_allclose(found.x, ring, atol=1e-7)
    assert_allclose(found.offset, 1e-4)
    with pytest.warns(sp.SymparamWarning, match="offset=True"):
        sp.regression(x.T, ring @ x.T + 1e-3, order="xpxp")


def chain(d):
    springs = scipy.sparse.diags([-1, 2, -1], [-1, 0, 1], (d, d), dtype=float)
    return scipy.sparse.block_diag([springs, scipy.sparse.eye(d)])


@pytest.mark.parametrize(("d", "convert"), [(30, "toarray"), (30, "tocsc"), (6000, "tocsr")])
def test_the_frequencies_of_a_chain(d, convert):
    found = sp.symplectic_eigenvalues(getattr(chain(d), convert)(), 3, order="xxpp")
    assert_allclose(found, 2 * np.sin(np.pi * np.arange(1, 4) / (2 * d + 2)), rtol=1e-8)


def test_brockett_gives_eigenvectors_and_a_huge_whole_is_refused():
    m = chain(10).toarray()
    found = sp.trace(m, weights=[2, 1], order="xxpp")
    assert_allclose(found.x.T @ m @ found.x, np.diag(np.tile(found.eigenvalues, 2)), atol=1e-9)
    with pytest.raises(ValueError, match="too large"):
        sp.symplectic_eigenvalues(chain(6000), order="xxpp")


def test_model_reduction_finds_the_span():
    snapshots = sp.random(10, 2, seed=0) @ np.random.default_rng(0).normal(size=(4, 40))
    x = sp.psd(snapshots, 2).x
    assert_allclose(x @ form(2).T @ x.T @ form(10) @ snapshots, snapshots, atol=1e-9)


@pytest.mark.filterwarnings("ignore::symparam.SymparamWarning")
def test_another_thread_runs_meanwhile_and_ctrl_c_ends_the_solve():
    a = np.random.default_rng(0).normal(size=(40, 40))
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        sp.nearest(a, method="adam", learning_rate=1e-9, maxiter=10**12, patience=0)
