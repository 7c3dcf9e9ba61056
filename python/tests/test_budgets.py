"""Budgets and counts, against functions that count their own calls."""

import warnings

import numpy as np
import pytest
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import Counted

TARGET = np.array([[2.0, 3], [1.1, 2]])
BUDGETS = [*range(1, 40), *range(40, 400, 7)]


def misses(h):
    return h - (torch.tensor(TARGET) if torch.is_tensor(h) else TARGET)


def loss(h):
    return (misses(h) ** 2).sum()


def own_jacobian(h):
    return np.eye(4).reshape(4, 2, 2)


@pytest.mark.parametrize("jac", ["2-point", "3-point", "torch", "jax", own_jacobian])
def test_a_fit_keeps_any_budget_and_has_the_cost_of_its_x(jac):
    whole = sp.least_squares(misses, np.eye(2), jac=jac)
    for budget in [one for one in BUDGETS if one < whole.nfev] + [whole.nfev]:
        fun = Counted(misses)
        with warnings.catch_warnings(record=True, action="always") as said:
            fit = sp.least_squares(fun, np.eye(2), jac=jac, max_nfev=budget)
        assert fit.nfev == fun.calls <= budget
        assert_allclose(fit.fun, misses(fit.x).ravel(), rtol=1e-12)
        assert_allclose(fit.cost, fit.fun @ fit.fun / 2, rtol=1e-12)
        assert fit.success or fit.reason == "budget"
        if fit.success and not said:
            assert_allclose(fit.std, whole.std, rtol=1e-4)
    assert fit.success and not said


@pytest.mark.parametrize(
    "keys",
    [
        {"jac": "2-point"},
        {"jac": "3-point", "constraints": {"type": "eq", "fun": lambda h: h[0, 0] - 1.5}},
        {"jac": "3-point", "method": "adam"},
        {"jac": "3-point", "restarts": 2},
        {"jac": lambda h: 2 * misses(h), "chart": "five-factor"},
        {"jac": lambda h: 2 * misses(h), "chart": "five-factor", "method": "adam"},
        {"jac": lambda h: 2 * misses(h), "set": "positive"},
        {"jac": "torch"},
    ],
)
def test_a_loss_keeps_any_budget_and_has_the_value_of_its_x(keys):
    for budget in BUDGETS:
        fun = Counted(loss)
        found = sp.minimize(fun, np.eye(2), maxfev=budget, **keys)
        assert found.nfev == fun.calls <= budget and found.maxcv < 1e-9
        assert found.success or (found.reason, found.nfev) == ("budget", budget)
        assert_allclose(found.fun, loss(found.x), rtol=1e-9)


def test_a_noisy_loss_has_a_finite_value_at_any_budget():
    noise = np.random.default_rng(0)
    for budget in BUDGETS:
        found = sp.minimize(
            lambda h: (loss(h) + 1e-6 * noise.normal(), 2 * misses(h)), np.eye(2), maxfev=budget
        )
        assert abs(found.fun - loss(found.x)) < 1e-5


@pytest.mark.parametrize("budget", [30, 100, None])
def test_differences_count_whole_jacobians(budget):
    target = sp.random(3, seed=1)
    fit = sp.least_squares(lambda h: h - target, np.eye(6), max_nfev=budget)
    found = sp.minimize(lambda h: ((h - target) ** 2).sum(), np.eye(6), jac=None, maxfev=budget)
    for result in [fit, found]:
        assert result.nit <= result.njev <= result.nfev / 21


@pytest.mark.parametrize("budget", [3, None])
def test_the_counts_are_the_users_own(budget):
    jacobian = Counted(own_jacobian)
    fit = sp.least_squares(misses, np.eye(2), jac=jacobian, max_nfev=budget)
    assert fit.njev == jacobian.calls

    gradient, slope = Counted(lambda h: 2 * misses(h)), Counted(lambda h: -2 * h)
    ball, floor = Counted(lambda h: 9 - (h * h).sum()), Counted(lambda h: h[1, 0] - 1)
    constraints = [{"type": "ineq", "fun": ball, "jac": slope}, {"type": "ineq", "fun": floor}]
    found = sp.minimize(loss, np.eye(2), jac=gradient, constraints=constraints, maxfev=budget)
    assert found.njev == gradient.calls and found.constr_nfev == [ball.calls, floor.calls]
    assert found.constr_njev[0] == slope.calls and 0 < found.constr_njev[1] <= floor.calls / 6
