"""A success meets the constraints, however they are written."""

import classic_constrained
import numpy as np
import pytest
import symparam as sp
from numpy.testing import assert_allclose
from random_problems import derivative
from support import distance, form

DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
SLOPE = np.array([1.0, 2])


def without_jac(constraint):
    return {key: constraint[key] for key in ("type", "fun")}


def linear(kind, row, level):
    """row·x = level, or row·x ≥ level."""
    return {"type": kind, "fun": lambda x: np.dot(row, x) - level, "jac": lambda x: np.array(row)}


def test_a_linear_loss_ends_on_the_edge_of_the_disc():
    found = sp.minimize(
        lambda x: x[0] + 2 * x[1], sp.Free([0.3, 0.1]), jac="3-point", constraints=without_jac(DISC)
    )
    assert found.success and found.maxcv < 1e-8 and found.x @ found.x < 1 + 1e-8, found.message
    assert abs(found.fun + 5**0.5) < 1e-6


def test_a_nearly_linear_loss_ends_on_the_edge_of_the_disc():
    def loss(x):
        return SLOPE @ x + 1e-12 * x @ x, SLOPE + 2e-12 * x

    found = sp.minimize(loss, sp.Free([1.0, 1]), constraints=DISC)
    assert found.success and found.maxcv < 1e-8 and found.x @ found.x < 1 + 1e-8, found.message
    assert abs(found.fun + 5**0.5) < 1e-6


def test_six_equalities_of_rank_five_hold_at_a_success():
    problem = classic_constrained.PROBLEMS["HS55"]
    equalities = problem.constraints["eq"]
    found = sp.minimize(
        problem.loss,
        sp.Free([1, 0, 0.12542965, 0, 0, 1.80596255], bounds=(problem.low, problem.high)),
        jac=derivative(problem.loss),
        constraints={"type": "eq", "fun": equalities, "jac": derivative(equalities)},
    )
    assert not found.success or max(found.maxcv, *abs(equalities(found.x))) < 1e-8


def test_a_constraint_that_the_set_implies_does_no_harm():
    a, j = np.random.default_rng(3).normal(size=(2, 2)), form(1)
    m = a @ a.T + np.eye(2)
    symplectic = {"type": "eq", "fun": lambda x: (x.T @ j @ x - j).ravel()}
    found = sp.minimize(
        lambda x: (np.trace(x.T @ m @ x), 2 * m @ x), np.eye(2), constraints=symplectic, maxfev=1500
    )
    assert found.success and np.isclose(found.fun, 2 * np.linalg.det(m) ** 0.5), found.message


#: Lists of constraints whose point nearest to (2, 2) is (1, 1)/√2.
EDGE = 0.5**0.5
REDUNDANT = {
    "an inequality twice": [DISC, DISC],
    "an equality twice": [DISC | {"type": "eq"}] * 2,
    "as equality and inequality": [DISC, DISC | {"type": "eq"}],
    "twice, in different units": [
        DISC,
        {"type": "ineq", "fun": lambda x: 1e6 * (1 - x @ x), "jac": lambda x: -2e6 * x},
    ],
    "a tangent of the disc": [DISC, linear("ineq", [-1, -1], -2 * EDGE)],
    "the sum of two inequalities": [
        linear("ineq", [-1, 0], -EDGE),
        linear("ineq", [0, -1], -EDGE),
        linear("ineq", [-1, -1], -2 * EDGE),
    ],
    "an equality and its two sides": [
        linear("eq", [1, 1], 2 * EDGE),
        linear("ineq", [1, 1], 2 * EDGE),
        linear("ineq", [-1, -1], -2 * EDGE),
    ],
}


@pytest.mark.parametrize("has_jac", [True, False])
@pytest.mark.parametrize("start", [(0.3, -0.1), (-1.0, 3.0)])
@pytest.mark.parametrize("name", REDUNDANT)
def test_a_constraint_that_others_imply_does_no_harm(name, start, has_jac):
    constraints = [one if has_jac else without_jac(one) for one in REDUNDANT[name]]
    found = sp.minimize(distance(np.full(2, 2.0)), sp.Free(start), constraints=constraints)
    assert found.success and abs(found.fun - 2 * (2 - EDGE) ** 2) < 1e-9, found.message
    assert_allclose(found.x, EDGE, atol=1e-6)
    # The multipliers are not unique, but any right ones add up to the gradient.
    normals = np.array([one["jac"](found.x) for one in REDUNDANT[name]])
    assert_allclose(found.multipliers @ normals, 2 * (found.x - 2), atol=1e-5)


@pytest.mark.parametrize("copies", [1, 2])
def test_differences_under_a_budget_of_photons_are_cheap(copies):
    one_photon = {"type": "eq", "fun": lambda x: ((x**2).sum() - 2) / 4 - 1}
    found = sp.minimize(
        lambda x: (x[0] ** 2).sum(), np.eye(2), jac="2-point", constraints=[one_photon] * copies
    )
    assert found.success and np.isclose(found.fun, 3 - 8**0.5), found.message
    assert found.nfev < 500


def test_a_constraint_that_is_nan_is_not_met():
    undefined = {"type": "ineq", "fun": lambda x: np.nan}
    found = sp.minimize(distance(np.zeros((2, 2))), np.eye(2), constraints=undefined)
    assert not found.success and not found.maxcv <= 1e-9
    assert found.reason == "infeasible" and "constraints[0]" in found.message


@pytest.mark.parametrize("unit", 10.0 ** np.arange(-9, 10, 3))
@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_a_zero_that_only_a_constraint_depends_on_finds_its_unit(unit, kind):
    above = {"type": kind, "fun": lambda v: v[0] - 1 - (v[1] / unit - 2) ** 2}
    result = sp.minimize(lambda v: (v[0], [1, 0]), sp.Free([9.0, 0]), constraints=above)
    assert result.success and result.x / [1, unit] == pytest.approx([1, 2], abs=1e-5)
