"""The end of a run depends on no unit, and on no origin."""

import subprocess
import sys

import classic_least_squares
import numpy as np
import pytest
import scipy.optimize
import symparam as sp
from numpy.testing import assert_allclose
from support import distance


@pytest.mark.parametrize("jac", [True, "2-point", "3-point"])
@pytest.mark.parametrize("unit", 10.0 ** np.arange(-14, -4))
def test_a_quartic_from_zero_in_a_small_unit(jac, unit):
    def wells(v):
        y = v[0] / unit
        value = (y * y - 1) ** 2 + y / 2
        return (value, [(4 * y * (y * y - 1) + 0.5) / unit]) if jac is True else value

    result = sp.minimize(wells, sp.Free([0.0]), jac=jac)
    assert result.success and result.nfev < (30 if jac is True else 400)
    assert result.x[0] / unit == pytest.approx(np.roots([4, 0, -4, 0.5]).min())


def test_a_decay_in_si_units_is_fitted_as_in_its_own():
    rng, times, truth = np.random.default_rng(0), np.linspace(0, 4, 40), np.array([2, 1, 0.3])
    units = np.array([1e-12, 1e9, 1e-12])

    def decay(p):
        height, rate, floor = p
        return height * np.exp(-rate * times) + floor

    seen = decay(truth) + 0.01 * rng.normal(size=40)
    start = truth * rng.uniform(0.7, 1.3, 3)
    own = sp.least_squares(lambda p: (decay(p) - seen) / 0.01, sp.Free(start))
    si = sp.least_squares(lambda p: (decay(p / units) - seen) / 0.01, sp.Free(start * units))
    assert own.success and si.success and abs(si.cost - own.cost) < 1e-3, si.message


def test_differences_on_browns_badly_scaled_function_give_no_false_success():
    def loss(v):
        return (classic_least_squares.brown_badly_scaled([v["a"], v["b"]]) ** 2).sum() / 2

    found = sp.minimize(loss, {"a": sp.Free(1.0), "b": sp.Free(1.0)}, jac="2-point")
    assert not found.success or found.fun < 1e-3


def test_the_numbers_of_one_array_may_have_different_units():
    bowl, units = distance(np.array([[2.0, 3], [1, 2]])), np.array([1e-8, 1])

    def loss(v):
        (value, gradient), miss = bowl(v["h"]), v["p"] / units - 1
        return value + miss @ miss, {"h": gradient, "p": 2 * miss / units}

    found = sp.minimize(loss, {"h": np.eye(2), "p": sp.Free(2 * units)})
    assert found.success and found.fun < 1e-10, found.message


def test_check_gradient_passes_a_right_gradient_in_mixed_units():
    units = np.array([1e8, 1])

    def loss(v):
        miss = v["p"] / units - 1
        bump = np.exp(-miss @ miss)
        return bump + (v["h"] ** 2).sum(), {"h": 2 * v["h"], "p": -2 * bump * miss / units}

    assert sp.check_gradient(loss, {"h": np.eye(2), "p": sp.Free(1.5 * units)}) < 1e-6


def test_a_far_target_is_not_called_unbounded():
    found = sp.minimize(distance(np.array([[1, 1e7], [0, 1]])), np.eye(2), chart="five-factor")
    assert found.status != 3, found.message
    assert found.reason not in ("unbounded", "infimum_at_infinity")


def test_a_narrow_minimum_far_from_zero_is_found():
    centre = 1e9
    found = sp.minimize(
        lambda x: (2 - np.cos(x[0] - centre), np.sin(x - centre)), sp.Free([centre + 0.3])
    )
    assert found.success and found.fun < 1 + 1e-12, found.message
    assert_allclose(found.x, centre, rtol=0, atol=1e-5)


TINY_FIT = """
import numpy as np
import symparam as sp

target = np.array([[10, 0.6], [5, 0.4]])
fit = sp.least_squares(lambda h: 1e-145 * (h - target), np.eye(2))
assert not fit.success or np.allclose(fit.x, target), fit.x
"""


def test_a_fit_whose_squares_underflow_ends():
    """It has a process of its own, since a loop in the core cannot be interrupted."""
    try:
        run = subprocess.run([sys.executable, "-c", TINY_FIT], capture_output=True, timeout=20)
    except subprocess.TimeoutExpired:
        pytest.fail("the fit did not end within 20 seconds")
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_small_residual_does_not_hide_the_rounding_of_large_ones(method):
    def residuals(x):
        return np.float32([np.sin(x[0]) - 3, x[0] + 2, 1e-9 * x[0]])

    best = scipy.optimize.minimize_scalar(lambda x: ((np.sin(x) - 3) ** 2 + (x + 2) ** 2) / 2).fun
    fit = sp.least_squares(residuals, sp.Free([0.1]), method=method)
    assert fit.success and fit.cost < best + 1e-4, fit.message


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize("unit", [1e4, 1e6, 1e9])
@pytest.mark.parametrize("rounded", [np.float32, lambda value: np.round(value, 5)])
def test_a_zero_start_of_a_large_unit_is_moved_although_the_loss_is_rounded(rounded, unit, jac):
    def residuals(v):
        return np.array([v[0] - 2, v[1] / unit - 1, v[0] * v[1] / unit - 2, 1])

    start = sp.Free([1.0, 0])
    found = sp.minimize(lambda v: rounded((residuals(v) ** 2).sum()), start, jac=jac)
    fit = sp.least_squares(lambda v: rounded(residuals(v)), start, jac=jac)
    assert_allclose(np.array([found.x, fit.x]) / [2, unit], 1, atol=0.02)
