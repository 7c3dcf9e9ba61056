"""The verdicts on two classic collections, with SciPy as the peer and as the judge.

A run is *right* if it reaches the best known value. A success is *false* if a method of SciPy's,
started at the result with exact derivatives, gains a thousandth of the loss. So a local minimum
is neither.
"""

import warnings
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import classic_constrained
import classic_least_squares
import numpy as np
import pytest
import scipy.optimize
import symparam as sp

FACTORS = (1, 10, 100)
#: The share of the loss that refutes a success.
GAIN = 1e-3
#: Sums of squares are published to six digits, and constrained optima to eight or more.
RIGHT_SUM, RIGHT_OPTIMUM = 1e-5, 1e-6
#: A residual of this share of its terms is zero: its square is within 50 roundings of theirs.
ZERO_RESIDUAL = 1e-7
#: The same for a constrained loss, all of which have terms of at least about 1.
ZERO_LOSS = 1e-10
#: The share of its terms by which a result may miss a constraint.
FEASIBLE = 1e-8
#: The judge is held closer, since at the cusp of HS13 a violation of ε gains 2∛ε.
JUDGE_FEASIBLE = 1e-11


class Run(NamedTuple):
    name: str
    factor: int
    reason: str
    success: bool
    #: The sum of squares, or the constrained loss.
    value: float
    right: bool
    false: bool
    nfev: int
    outside: bool = False


@contextmanager
def quiet():
    """Far starts overflow, and some problems leave a direction open by design."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def derivative(fun):
    """The gradient or the Jacobian by a complex step, which is exact to rounding."""
    step = 1e-100
    return lambda x: np.array([fun(z) for z in x + 1j * step * np.eye(len(x))]).imag.T / step


def terms(fun, x):
    """The size of the terms that each value of `fun` sums, to first order."""
    return abs(fun(x)) + abs(derivative(fun)(x)) @ abs(x)


def reason(found):
    return found.get("reason", found.message)


def vanishes(problem, x, share):
    """Whether each residual is below that share of its terms at the standard start, or of 1."""
    size = terms(problem.residuals, problem.start)
    return bool((abs(problem.residuals(x)) <= share * np.where(size > 0, size, 1)).all())


def fit(problem, start, solver, jac):
    residuals, jacobian = problem.residuals, derivative(problem.residuals)

    def cost(x):
        return (residuals(x) ** 2).sum() / 2

    if solver == "minimize":
        gradient = (lambda x: residuals(x) @ jacobian(x)) if jac == "exact" else jac
        return sp.minimize(cost, sp.Free(start), jac=gradient)
    jac = jacobian if jac == "exact" else jac
    if solver == "least_squares":
        return sp.least_squares(residuals, sp.Free(start), jac=jac)
    try:
        return scipy.optimize.least_squares(residuals, start, jac)
    except ValueError as error:  # SciPy refuses values that are not finite.
        return scipy.optimize.OptimizeResult(x=start, success=False, message=str(error), nfev=0)


def minpack_gains(problem, x):
    value = (problem.residuals(x) ** 2).sum()
    if not np.isfinite(value):
        return True
    if vanishes(problem, x, ZERO_RESIDUAL):
        return False
    tight = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "x_scale": "jac"}
    jacobian = derivative(problem.residuals)
    judge = scipy.optimize.least_squares(problem.residuals, x, jacobian, method="lm", **tight)
    return bool(2 * judge.cost < (1 - GAIN) * value)


@quiet()
def least_squares_run(name, factor, solver, jac):
    problem = classic_least_squares.PROBLEMS[name]
    found = fit(problem, problem.start_at(factor), solver, jac)
    value = float((problem.residuals(found.x) ** 2).sum())
    if problem.least:
        right = value <= (1 + RIGHT_SUM) * problem.least
    else:
        right = vanishes(problem, found.x, RIGHT_SUM)
    false = found.success and minpack_gains(problem, found.x)
    return Run(name, factor, reason(found), found.success, value, right, false, found.nfev)


@cache
def least_squares_runs(solver, jac):
    """Moré, Garbow and Hillstrom's problems, by "least_squares", "minimize" or "scipy"."""
    names = classic_least_squares.PROBLEMS
    return [least_squares_run(name, factor, solver, jac) for name in names for factor in FACTORS]


def constraints(problem, jac):
    return [
        {"type": kind, "fun": fun} | ({"jac": derivative(fun)} if jac == "exact" else {})
        for kind, fun in problem.constraints.items()
    ]


def is_feasible(problem, x, share):
    met = [(problem.low <= x).all(), (x <= problem.high).all()]
    for kind, fun in problem.constraints.items():
        violation = abs(fun(x)) if kind == "eq" else -fun(x)
        met.append((violation <= share * np.maximum(terms(fun, x), 1)).all())
    return all(met)


def slsqp(problem, start, jac, ftol, callback=None):
    found = scipy.optimize.minimize(
        problem.loss,
        start,
        method="SLSQP",
        jac=derivative(problem.loss) if jac == "exact" else jac,
        bounds=scipy.optimize.Bounds(problem.low, problem.high),
        constraints=constraints(problem, jac),
        callback=callback,
        options={"ftol": ftol, "maxiter": 500},
    )
    found.x = found.x.clip(problem.low, problem.high)
    return found


def slsqp_gains(problem, x):
    """Any feasible iterate counts: at so tight a tolerance SLSQP may end in a failed search."""
    seen, value = [], problem.loss(x)
    seen.append(slsqp(problem, x, "exact", 1e-14, lambda z: seen.append(z.copy())).x)
    enough = value - GAIN * abs(value) - ZERO_LOSS
    return any(problem.loss(z) < enough and is_feasible(problem, z, JUDGE_FEASIBLE) for z in seen)


@quiet()
def constrained_run(name, solver, jac):
    problem = classic_constrained.PROBLEMS[name]
    if solver == "scipy":
        found = slsqp(problem, problem.start, jac, 1e-10)
    else:
        found = sp.minimize(
            problem.loss,
            sp.Free(problem.start, bounds=(problem.low, problem.high)),
            jac=derivative(problem.loss) if jac == "exact" else jac,
            constraints=constraints(problem, jac),
        )
    value, inside = float(problem.loss(found.x)), is_feasible(problem, found.x, FEASIBLE)
    right = inside and value - problem.least <= RIGHT_OPTIMUM * max(abs(problem.least), 1)
    false = found.success and (not inside or slsqp_gains(problem, found.x))
    return Run(name, 1, reason(found), found.success, value, right, false, found.nfev, not inside)


@cache
def constrained_runs(solver, jac):
    """Hock and Schittkowski's problems, by "minimize" or "scipy"."""
    return [constrained_run(name, solver, jac) for name in classic_constrained.PROBLEMS]


def listed(runs):
    return "".join(
        f"\n{run.name} from {run.factor}·x0: {run.value:.9g} after {run.nfev} calls, {run.reason}"
        for run in runs
    )


def assert_few_false(runs, jac):
    false = [run for run in runs if run.false]
    allowed = 0 if jac == "exact" else len(runs) // 40
    assert len(false) <= allowed, f"false successes:{listed(false)}"


def assert_as_many_right(runs, peers):
    ours, theirs = (sum(run.right for run in each) for each in (runs, peers))
    behind = [run for run, peer in zip(runs, peers, strict=True) if peer.right and not run.right]
    assert ours >= theirs, f"{ours} right against SciPy's {theirs}, which solves:{listed(behind)}"


@pytest.mark.parametrize(
    ("solver", "jac"),
    [
        ("least_squares", "exact"),
        ("least_squares", "2-point"),
        ("minimize", "exact"),
        ("minimize", "3-point"),
    ],
)
def test_a_success_on_a_sum_of_squares_is_a_minimum(solver, jac):
    assert_few_false(least_squares_runs(solver, jac), jac)


def test_the_tails_of_a_narrow_gaussian_do_not_pass_for_noise():
    assert least_squares_run("gaussian", 100, "least_squares", "2-point").right


def test_least_squares_is_right_as_often_as_scipys():
    ours = least_squares_runs("least_squares", "exact")
    assert_as_many_right(ours, least_squares_runs("scipy", "exact"))


@pytest.mark.parametrize("jac", ["exact", "2-point", "3-point"])
def test_a_success_under_constraints_is_a_minimum(jac):
    assert_few_false(constrained_runs("minimize", jac), jac)


@pytest.mark.parametrize("jac", ["exact", "2-point", "3-point"])
def test_no_success_is_outside_the_constraints(jac):
    outside = [run for run in constrained_runs("minimize", jac) if run.success and run.outside]
    assert not outside, f"successes outside the constraints:{listed(outside)}"


def test_minimize_is_right_as_often_as_slsqp():
    assert_as_many_right(constrained_runs("minimize", "exact"), constrained_runs("scipy", "exact"))
