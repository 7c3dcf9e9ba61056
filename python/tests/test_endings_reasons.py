"""Each of the ten reasons for which a run ends, and what follows from it."""

import pickle

import numpy as np
import pytest
import symparam as sp
from support import distance

#: No symplectic matrix is near this one, so the way takes many steps.
FAR = np.random.default_rng(0).normal(size=(4, 4))
TARGET = sp.random(2, seed=0)


def assert_ends(found, reason):
    assert isinstance(found.reason, str) and found.reason == reason, found.message
    assert found.success == (reason in ("minimum", "target")) == (found.status == 0)


def rosenbrock(x):
    """Rosenbrock's valley with a curved floor, so that no Gauss-Newton step is exact."""
    return np.array([10 * (x[1] - x[0] ** 2), np.expm1(1 - x[0])])


def valley(x):
    across, along = rosenbrock(x)
    gradient = [-40 * x[0] * across - 2 * along * (along + 1), 20 * across]
    return across**2 + along**2, np.array(gradient)


def both_solvers(**keys):
    start = sp.Free([-1.2, 1])
    return [sp.minimize(valley, start, **keys), sp.least_squares(rosenbrock, start, **keys)]


def test_minimum():
    assert_ends(sp.minimize(distance(FAR), np.eye(4)), "minimum")
    for found in both_solvers():
        assert_ends(found, "minimum")
        assert abs(found.x - 1).max() < 1e-7


def test_target():
    for found in both_solvers(target_loss=0.1):
        assert_ends(found, "target")
        assert found.get("cost", found.fun) <= 0.1


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_budget(steps):
    for found in [
        sp.minimize(distance(FAR), np.eye(4), maxiter=steps),
        *both_solvers(maxiter=steps),
    ]:
        assert_ends(found, "budget")
        assert found.status == 1 and found.nit == steps


def test_a_budget_of_calls_is_a_budget():
    assert_ends(sp.minimize(valley, sp.Free([-1.2, 1]), maxfev=5), "budget")
    assert_ends(sp.least_squares(rosenbrock, sp.Free([-1.2, 1]), max_nfev=5), "budget")


def test_infeasible():
    # No symplectic 4×4 matrix has a squared norm below 4.
    too_small = {"type": "ineq", "fun": lambda x: 3 - (x * x).sum()}
    found = sp.minimize(distance(TARGET), np.eye(4), constraints=too_small)
    assert_ends(found, "infeasible")
    assert found.maxcv > 1 - 1e-12 and "constraints[0]" in found.message


def test_wrong_gradient():
    bowl = distance(TARGET)
    assert_ends(sp.minimize(lambda x: (bowl(x)[0], bowl(x)[1].T), np.eye(4)), "wrong_gradient")


def test_undefined():
    bowl = distance(TARGET)
    wall = bowl(np.eye(4))[0] / 2

    def walled(x):
        return bowl(x) if bowl(x)[0] > wall else (np.nan, x * np.nan)

    assert_ends(sp.minimize(walled, np.eye(4)), "undefined")
    assert_ends(sp.minimize(lambda x: (np.nan, x), np.eye(2)), "undefined")


def test_infimum_at_infinity():
    # One plus the variance of a position, which only infinite squeezing removes.
    found = sp.minimize(lambda x: (1 + x[0] @ x[0], 2 * x * [[1], [0]]), np.eye(2))
    assert_ends(found, "infimum_at_infinity")
    assert found.fun < 1 + 1e-6


@pytest.mark.parametrize("lower_bound", [None, -np.inf])
def test_unbounded(lower_bound):
    found = sp.minimize(lambda x: (-(x * x).sum(), -2 * x), np.eye(2), lower_bound=lower_bound)
    assert_ends(found, "unbounded")
    assert found.status == 3


def test_no_progress():
    # At this rate each step overshoots the minimum and lands as far beyond it.
    keys = {"method": "sgd", "learning_rate": 1.0, "momentum": 0.0, "schedule": "constant"}
    found = sp.minimize(distance(np.zeros(1)), sp.Free([1.0]), patience=20, **keys)
    assert_ends(found, "no_progress")
    assert found.status == 2 and found.nit < 100


def test_interrupted():
    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    for found in both_solvers(callback=stop):
        assert_ends(found, "interrupted")
        assert (found.status, found.nit) == (99, 2)


def test_the_reason_is_a_key_and_survives_a_copy():
    for found in both_solvers(maxiter=1):
        assert dict(found)["reason"] == pickle.loads(pickle.dumps(found)).reason == "budget"


@pytest.mark.parametrize(
    ("fun", "start", "keys", "reason"),
    [
        (lambda x: (-x[0], -np.ones(1)), sp.Free([1.0]), {}, "unbounded"),
        (lambda x: (-x @ x, -2 * x), sp.Free([1.0, 2]), {}, "unbounded"),
        (lambda x: (np.exp(-x[0]) + 1, -np.exp(-x)), sp.Free([1.0]), {}, "infimum_at_infinity"),
        (lambda x: (1 + 1 / x[0], -1 / x**2), sp.Free([1.0]), {}, "infimum_at_infinity"),
        (valley, sp.Free([-1.2, 1]), {"maxiter": 3}, "budget"),
        (valley, sp.Free([-1.2, 1]), {"maxiter": 3, "method": "adam"}, "budget"),
    ],
    ids=["-x", "-x^2", "exp(-x)+1", "1+1/x", "steps", "steps of adam"],
)
def test_a_message_about_free_numbers_names_no_matrix(fun, start, keys, reason):
    found = sp.minimize(fun, start, **keys)
    assert "matrix" not in found.message
    assert_ends(found, reason)


def test_a_message_about_a_fit_of_free_numbers_names_no_matrix():
    found = sp.least_squares(rosenbrock, sp.Free([-1.2, 1]), maxiter=3)
    assert "matrix" not in found.message
    assert_ends(found, "budget")
