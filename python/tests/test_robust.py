"""Fits to data with outliers, with SciPy as the judge, and what a fit says of its quality."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import symparam as sp
from designs import spiked_pairs, spiked_ring, steps
from numpy.testing import assert_allclose, assert_array_equal

LOSSES = ["soft_l1", "huber", "cauchy", "arctan"]


def by_scipy(residuals, start, order, extra=(), **keys):
    """Over start·exp(JS), and some more numbers."""
    generators = np.linalg.solve(start, steps(start, order))
    count = len(generators)

    def of_numbers(t):
        h = start @ scipy.linalg.expm(np.tensordot(t[:count], generators, 1))
        return np.ravel(residuals(h, *([t[count:, None]] if len(extra) else [])))

    return scipy.optimize.least_squares(
        of_numbers, np.r_[np.zeros(count), extra], x_scale="jac", **keys
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("jac", ["2-point", "3-point"])
def test_a_ring_ends_in_scipys_minimum_for_few_more_jacobians(seed, loss, jac):
    residuals, start, _, spikes = spiked_ring(seed)
    scale = 3.0 if loss == "arctan" else 1.0
    theirs = by_scipy(residuals, start, "xpxp", loss=loss, f_scale=scale)
    fit = sp.least_squares(residuals, start, jac=jac, order="xpxp", loss=loss, f_scale=scale)
    assert fit.success and fit.cost == pytest.approx(theirs.cost, rel=1e-7)
    assert fit.njev <= 1.5 * theirs.njev
    assert_allclose(fit.fun, residuals(fit.x), atol=1e-9)
    assert fit.outliers[abs(spikes) > 15].all() and fit.outliers[spikes == 0].sum() <= 4


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("samples", ["columns", "rows"])
def test_a_regression_ends_in_a_minimum_and_names_its_spikes(loss, offset, samples):
    x, y, truth, spikes = spiked_pairs(0, 60)
    y, lay_out = y + 0.01 * offset, np.transpose if samples == "rows" else np.asarray
    keys = {"loss": loss, "f_scale": 2e-6}
    fit = sp.regression(lay_out(x), lay_out(y), offset=offset, samples=samples, **keys)
    assert fit.success and fit.order == "xpxp" and (abs(fit.x - truth) < 5 * fit.std).all()

    def residuals(h, b=0):
        return h @ x + b - y

    theirs = by_scipy(residuals, fit.x, "xpxp", fit.offset if offset else (), **keys)
    assert fit.fun == pytest.approx(2 * theirs.cost, rel=1e-9)
    assert fit.chi2 == pytest.approx(theirs.fun @ theirs.fun) and fit.dof == 230 - 4 * offset
    assert_array_equal(fit.outliers, lay_out(abs(spikes) > 6e-6))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("d", [4, 14])
def test_the_nearest_matrix_ignores_a_wrong_entry(seed, loss, d):
    truth, rng = sp.random(d, seed=seed, order="xpxp"), np.random.default_rng(seed)
    sigma = 1e-5 * rng.uniform(1, 2, truth.shape)
    seen = truth + sigma * rng.normal(size=truth.shape)
    seen[1, 2] += 0.01
    fit = sp.nearest(seen, sigma=sigma, loss=loss, f_scale=2, order="xpxp")
    assert fit.success and np.argwhere(fit.outliers).tolist() == [[1, 2]]
    assert abs(fit.x - truth).max() < 2e-4 and fit.dof == 2 * d * d - d


def test_without_error_bars_the_scale_is_in_the_entries_unit():
    truth = sp.random(4, seed=0)
    seen = truth + 0.01 * (np.arange(64) == 9).reshape(8, 8)
    fit = sp.nearest(seen, loss="cauchy", f_scale=1e-6, order="xxpp")
    assert abs(fit.x - truth).max() < 1e-8 and fit.outliers.sum() == 1 and fit.std is None


def test_a_wide_scale_gives_the_plain_fit_and_its_errors():
    residuals, start, *_ = spiked_ring(0, share=0)
    plain = sp.least_squares(residuals, start, order="xpxp")
    wide = sp.least_squares(residuals, start, order="xpxp", loss="cauchy", f_scale=1e6)
    assert_allclose([wide.cost, *wide.std.flat], [plain.cost, *plain.std.flat], rtol=1e-5)
    assert plain.outliers is None and not wide.outliers.any()


def test_what_only_outliers_determine_has_a_large_error():
    seen = np.array([0.0, 0.3, -0.5, 0.2, 50, -50])
    fit = sp.least_squares(
        lambda v: v[[0, 0, 0, 0, 1, 1]] - seen, sp.Free([1, 1.0]), loss="soft_l1"
    )
    assert fit.std[0] < 0.6 and fit.std[1] > 50


def test_a_bad_fit_shows_in_its_printed_form():
    residuals, start, *_ = spiked_ring(0)
    fit = sp.least_squares(residuals, start, order="xpxp")
    assert fit.chi2 == pytest.approx((residuals(fit.x) ** 2).sum()) and fit.chi2 > 1e5
    assert f"chi2={fit.chi2:.6g}, dof=230" in repr(fit)
    robust = sp.least_squares(residuals, fit, loss="soft_l1")
    places = np.flatnonzero(robust.outliers)
    assert f"outliers=<{len(places)} of 240 at [{places[0]}, " in repr(robust)


def test_the_active_bounds_are_scipys():
    def residuals(v):
        return np.r_[v - [-5, 0.5, 5], v.sum()]

    wanted = scipy.optimize.least_squares(residuals, [0.5] * 3, bounds=(-1, 1)).active_mask
    fit = sp.least_squares(residuals, sp.Free([0.5] * 3), bounds=(-1, 1))
    assert fit.active_mask.tolist() == wanted.tolist() == [-1, 0, 1]
    assert f"active_mask={fit.active_mask!r}" in repr(fit)
    start = {"h": np.eye(2), "v": sp.Free([0.5] * 3, (-1, 1))}
    both = sp.least_squares(
        lambda x: np.r_[residuals(x["v"]), x["h"].ravel() - [1, 0, 0, 1]], start
    )
    assert_array_equal(both.active_mask["v"], wanted)
    assert both.dof == 2 and not both.active_mask["h"].any()


def test_only_determined_directions_take_a_degree_of_freedom():
    with pytest.warns(sp.SymparamWarning, match="do not determine"):
        assert sp.least_squares(lambda v: v.sum() - np.arange(5), sp.Free([1.0, 2])).dof == 4
    x = np.random.default_rng(0).normal(size=(4, 9)) * np.c_[[1, 1, 1, 0]]
    y = sp.random(2, seed=0) @ x
    with pytest.warns(sp.SymparamWarning, match="do not determine"):
        counts = sp.regression(x, y).dof, sp.least_squares(lambda h: h @ x - y, np.eye(4)).dof
    assert counts == (27, 27)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loss": "hubber"}, "did you mean `huber`"),
        ({"loss": np.sqrt}, "expected a name"),
        ({"loss": "huber", "f_scale": 0}, "f_scale"),
        ({"loss": "huber", "f_scale": np.nan}, "f_scale"),
        ({"loss": "huber", "f_scale": "wide"}, "f_scale"),
    ],
)
def test_a_bad_loss_is_named(keys, message):
    for solve in (
        lambda: sp.least_squares(lambda v: v, sp.Free([1.0]), **keys),
        lambda: sp.nearest(np.eye(2), **keys),
        lambda: sp.regression(np.eye(2), np.eye(2), **keys),
    ):
        with pytest.raises(sp.SymparamError, match=message):
            solve()
