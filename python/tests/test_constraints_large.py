"""Many bounds, many constraints and costly ones, judged by the conditions of optimality."""

import constrained_problems
import jax
import numpy as np
import pytest
import scipy.optimize
import symparam as sp
from constrained_problems import polytope, portfolio
from numpy.testing import assert_allclose
from published_losses import near_identity


def solve(posed):
    return sp.minimize(**posed | {"x0": sp.Free(posed["x0"])})


@pytest.mark.parametrize(("n", "seed"), [(30, 0), (300, 1), (1000, 2), (2500, 3)])
def test_bounds_and_a_sum(n, seed):
    posed = portfolio(n, seed)
    found = solve(posed)
    assert found.success and found.nfev < 200 and abs(found.x.sum() - 1) < 1e-13
    excess = posed["fun"](found.x)[1] - found.multipliers[0]
    low, high = found.x == 0, found.x == 4 / n
    assert low.sum() > n / 20 and (excess[low] > -1e-6).all() and (excess[high] < 1e-6).all()
    assert_allclose(excess[~low & ~high], 0, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_in_standard_form_ends_at_its_vertex(seed):
    rng = np.random.default_rng(seed)
    a, costs, inside = rng.normal(size=(20, 120)), rng.uniform(1, 2, 120), rng.uniform(size=120)
    rows = scipy.optimize.LinearConstraint(a, a @ inside, a @ inside)
    start = sp.Free(np.ones(120), bounds=(0, np.inf))
    found = sp.minimize(lambda x: (costs @ x, costs), start, constraints=rows)
    assert found.success
    assert_allclose(
        found.fun, scipy.optimize.linprog(costs, A_eq=a, b_eq=a @ inside).fun, rtol=1e-9
    )


@pytest.mark.parametrize("copies", [1, 500])
def test_ten_thousand_constraints_even_if_most_are_copies(copies):
    posed = polytope(10_000 // copies, 0)
    normals = -np.repeat(posed["constraints"][0]["jac"](None), copies, axis=0)
    found = solve(posed | {"constraints": scipy.optimize.LinearConstraint(-normals, -1)})
    gaps = 1 - normals @ found.x
    assert found.success and gaps.min() > -1e-12
    _, left = scipy.optimize.nnls(normals[gaps < 1e-9].T, -posed["fun"](found.x)[1])
    assert left < 1e-7


def test_ten_thousand_constraints_that_cannot_be_met():
    posed = polytope(10_000, 0)
    beyond = scipy.optimize.LinearConstraint(posed["constraints"][0]["jac"](None), 1)
    assert solve(posed | {"constraints": beyond}).reason == "infeasible"


def test_a_costly_constraint_is_called_a_few_times_for_each_evaluation():
    with jax.enable_x64(True):
        loss, margin = constrained_problems.heralded_cat(0.99)
        both = jax.jit(jax.value_and_grad(loss))
        floor = {"type": "ineq", "fun": jax.jit(margin), "jac": jax.jit(jax.grad(margin))}
        starts = [near_identity(2, seed, 0.5) for seed in range(20)]
        runs = [sp.minimize(both, start, constraints=floor) for start in starts]
    # The other starts lie under a local maximum of the fidelity that is below the floor.
    arrived = [run for run in runs if run.reason != "infeasible"]
    assert len(arrived) >= 15 and all(run.success for run in arrived)
    assert np.ptp([run.fun for run in arrived]) < 1e-12
    values, jacobians = np.median([run.constr_nfev + run.constr_njev for run in arrived], axis=0)
    assert values <= 90 and jacobians <= 40
