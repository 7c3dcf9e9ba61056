"""Error bars, against the formulas of a linear fit."""

import pickle

import numpy as np
import pytest
import symparam as sp
from designs import RING, decay, linear_error, many_turns
from numpy.testing import assert_allclose
from support import Counted, defect, twiss


def tunes(h, order="xpxp"):
    return sp.normal_form(h, order=order).tunes


@pytest.mark.parametrize("is_exact", [True, False])
def test_the_tune_of_many_turns_has_its_error_and_draws_warn(is_exact):
    """Forty such fits scatter by 2.56e-8, and the draws of one by over five times that."""
    residuals, jacobian = many_turns(6600)
    fit = sp.least_squares(residuals, RING, jac=jacobian if is_exact else "2-point")
    assert_allclose(fit.error(tunes), 2.63e-8, rtol=0.05)
    assert_allclose(fit.error(tunes), linear_error(fit.x, jacobian(fit.x), tunes), rtol=1e-3)
    with pytest.warns(sp.SymparamWarning, match="linear"):
        fit.sample(1000)


def test_the_draws_of_few_turns_are_linear():
    fit = sp.least_squares(many_turns(10)[0], RING)
    assert_allclose(np.std([tunes(h) for h in fit.sample(2000)]), fit.error(tunes), rtol=0.1)


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize("count", [200, 20_000])
def test_the_errors_by_differences_hold_on_many_turns(count, jac):
    residuals, jacobian = many_turns(count)
    fit = sp.least_squares(residuals, twiss(0.31 + 0.05 / count, 31.5, -1.1), jac=jac)
    assert_allclose(fit.std.ravel(), linear_error(fit.x, jacobian(fit.x), np.ravel), rtol=0.01)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("decades", [1, 3, 5])
def test_the_errors_by_differences_have_their_digits_at_any_condition(decades, seed):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 6)))[0] for rows in (30, 6))
    design, noise = left * np.logspace(0, -decades, 6) @ right, rng.normal(size=30)
    fit = sp.least_squares(lambda v: 1e6 * np.expm1(design @ (v - 1)) - noise, sp.Free(np.zeros(6)))
    jacobian = 1e6 * np.exp(design @ (fit.x - 1))[:, None] * design
    assert_allclose(fit.std, np.linalg.norm(np.linalg.pinv(jacobian), axis=1), rtol=1e-4)


@pytest.mark.parametrize("seed", [326, *range(200)])
def test_the_errors_of_tunes_on_the_difference_resonance(seed):
    """400 such fits scatter by 1.5e-4."""
    noise = 1e-3 * np.random.default_rng(seed).normal(size=(4, 4))
    measured = np.kron(np.eye(2), twiss(0.31, 1, 0)) + noise
    fit = sp.nearest(measured, sigma=np.full((4, 4), 1e-3), order="xpxp")
    assert_allclose(fit.tunes_std, 1e-3 / (2 * np.pi * 2**0.5), rtol=0.01)
    assert_allclose(fit.error(tunes), fit.tunes_std, rtol=1e-3)


@pytest.mark.parametrize("name", ["esrf.txt", "sps.txt", "esrf_transverse.txt"])
def test_the_errors_of_a_rings_tunes_in_si_units(data, name):
    ring = sp.repair(data(name))
    sigma = 1e-6 * abs(ring) + 1e-9
    fit = sp.nearest(ring, sigma=sigma, order="xpxp")
    jacobian = (np.eye(ring.size) / sigma.ravel()).reshape(-1, *ring.shape)
    wanted = linear_error(fit.x, jacobian, tunes, "xpxp", 1e-7)
    assert_allclose([fit.tunes_std, fit.error(tunes)], [wanted, wanted], rtol=1e-2)


@pytest.mark.parametrize("is_exact", [True, False])
def test_a_number_that_its_bounds_fix_has_no_error(is_exact):
    t = np.arange(10.0)
    jac = (lambda v: np.c_[np.ones(10), t]) if is_exact else "2-point"
    fit = sp.least_squares(
        lambda v: v[0] + v[1] * t - 3, sp.Free([1.0, 0], bounds=([-9, 0], [9, 0])), jac=jac
    )
    assert_allclose(fit.std, [10**-0.5, 0])
    assert_allclose(fit.error(np.sum), 10**-0.5)
    assert not fit.sample(10)[:, 1].any()
    fixed = sp.least_squares(lambda v: v[0] + v[1] * t, sp.Free([1.0, 1], bounds=(1, 1)), jac=jac)
    assert not fixed.std.any() and fixed.error(np.sum) == 0 and (fixed.sample(3) == 1).all()


@pytest.mark.parametrize("is_exact", [True, False])
def test_numbers_at_their_bounds_are_differenced_inside_them(is_exact):
    design = np.random.default_rng(0).normal(size=(9, 3)) + 3

    def inside(v):
        assert v[0] >= 0 and v[1] <= 0
        return v

    start = sp.Free([1.0, -1, 0], bounds=([0, -np.inf, -np.inf], [np.inf, 0, np.inf]))
    jac = (lambda v: design) if is_exact else "3-point"
    fit = sp.least_squares(lambda v: design @ (inside(v) - [-1, 1, 1]), start, jac=jac)
    wanted = np.linalg.norm(np.linalg.pinv(design), axis=1)
    assert not fit.x[:2].any()
    assert_allclose([fit.std, fit.error(inside)], [wanted, wanted], rtol=1e-5)
    with pytest.warns(sp.SymparamWarning, match="bound"):
        fit.sample(1)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("jac", ["2-point", "3-point", "own"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_open_direction_is_found_and_spares_what_is_determined(dtype, jac, seed):
    (residuals, jacobian), exact_jacobian = decay(seed, dtype), decay(seed)[1]
    with pytest.warns(sp.SymparamWarning, match="do not determine 1 direction"):
        fit = sp.least_squares(
            residuals, sp.Free([0.3, 0.4, 2]), jac=jacobian if jac == "own" else jac
        )
    amplitude = fit.x[0] * np.exp(fit.x[1])
    known = exact_jacobian([amplitude, 0, fit.x[2]])[:, [0, 2]]
    wanted = np.linalg.norm(np.linalg.pinv(known), axis=1)
    assert_allclose(fit.std, [np.inf, np.inf, wanted[1]], rtol=1e-2)
    found = fit.error(lambda v: [v[0] * np.exp(v[1]), v[0] * v[1]])
    assert_allclose(found, [wanted[0], np.inf], rtol=1e-2)


@pytest.mark.parametrize("jac", ["jax", "torch"])
def test_a_list_of_residuals_has_the_right_errors(jac):
    fit = sp.least_squares(
        lambda v: [v[0] + v[1] * t - (1 + 2 * t) for t in range(4)], sp.Free([1.0, 2]), jac=jac
    )
    assert fit.success
    assert_allclose(fit.std, [0.7**0.5, 0.2**0.5], rtol=1e-6)


@pytest.mark.parametrize("sigma", [1e-13, 1e-6, 1e-2])
def test_each_value_of_a_function_may_have_its_own_unit_and_precision(sigma):
    units = np.array([1e-12, 1e9])

    def residuals(v):
        return np.r_[(v["h"] - [[2, 3], [1, 2]]).ravel(), v["p"] / units - 1] / sigma

    def function(v):
        assert defect(v["h"]) < 1e-12
        return [[v["p"][0], np.float32(v["p"][1])], [7, np.nan]]

    fit = sp.least_squares(residuals, {"h": np.eye(2), "p": sp.Free(2 * units)})
    assert_allclose(fit.error(function), [sigma * units, [0, np.nan]], rtol=1e-2)
    assert_allclose(fit.error(lambda v: v["h"]), fit.std["h"], rtol=1e-4)


@pytest.mark.parametrize("keys", [{"order": "xpxp", "planes": [1, -50]}, {"set": "passive"}])
@pytest.mark.parametrize("k", [2, 1])
def test_a_function_gets_the_matrix_as_the_user_has_it(keys, k):
    x, sigma = sp.random(2, k, seed=0, **keys), np.random.default_rng(0).uniform(1, 9, (4, 2 * k))
    fits = [
        sp.nearest(x, sigma=1e-4 * sigma, **keys),
        sp.least_squares(lambda h: (h - x) / (1e-4 * sigma), x, **keys),
    ]
    for fit in fits:
        assert_allclose(fit.error(lambda h: h), fits[0].std, rtol=1e-4)
        assert_allclose(fit.sample(2000).std(axis=0), fits[0].std, rtol=0.1)


def test_a_bad_function_is_named_and_an_exception_comes_back():
    fit = sp.least_squares(lambda v: v - 2, sp.Free([1.0]))
    growing = Counted(lambda v: np.ones(growing.calls))
    for function, words in [(print, "None"), (lambda v: 1j * v, "complex"), (growing, "values")]:
        with pytest.raises(sp.SymparamError, match=words):
            fit.error(function)
    with pytest.raises(ZeroDivisionError):
        fit.error(lambda v: 1 // 0)
    for result in [pickle.loads(pickle.dumps(fit)), sp.nearest(np.eye(2))]:
        with pytest.raises(sp.SymparamError, match="no errors"):
            result.error(np.sum)


def test_corrected_steps_follow_the_curved_valley_of_many_turns():
    """Plain Levenberg-Marquardt steps take over 550 Jacobians on each of these."""
    start = twiss(0.31 + 0.05 / 20_000, 31.5, -1.1)
    for seed in range(3):
        residuals, jacobian = many_turns(20_000, seed)
        fit = sp.least_squares(residuals, start, jac=jacobian)
        assert fit.success and fit.njev <= 400
