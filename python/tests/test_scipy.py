"""What users of SciPy write, with SciPy's own result as the judge."""

import inspect
import typing

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse
import symparam as sp
import symparam.torch
from numpy.testing import assert_allclose
from support import distance

BOWL = distance(np.array([5.0, -5, 1]))


@pytest.mark.parametrize(
    ("fun", "args"),
    [(lambda v, y: v - 2 * y, [3.0]), (lambda v, a, b=0: a * v - b, [2.0, 3]), (np.subtract, [4])],
)
def test_a_list_as_the_args_of_least_squares_is_unpacked(fun, args):
    wanted = so.least_squares(fun, [0.0], args=args).x
    assert_allclose(sp.least_squares(fun, sp.Free([0.0]), args=args).x, wanted)


def test_a_list_is_one_argument_for_minimize_and_where_nothing_else_fits():
    assert_allclose(sp.least_squares(lambda v, y: v - y, sp.Free([0.0, 0]), [3, 4]).x, [3, 4])
    found = sp.minimize(lambda v, y: (v[0] - y[0]) ** 2, sp.Free([0.0]), [3], jac="3-point")
    assert_allclose(found.x, 3)
    plane = {"type": "eq", "fun": lambda v, a, b: a * v[0] - b, "args": [2, 3]}
    assert_allclose(sp.minimize(BOWL, sp.Free(np.zeros(3)), constraints=plane).x, [1.5, -5, 1])


@pytest.mark.parametrize(
    "bounds",
    [so.Bounds(-1, 2), so.Bounds([0, -np.inf, 0], [1, 0, 0]), [(0, 1), (None, 2), (0, None)]],
)
def test_bounds_are_taken_as_scipys_minimize_takes_them(bounds):
    wanted = so.minimize(BOWL, np.zeros(3), jac=True, bounds=bounds, tol=1e-12).x
    assert_allclose(sp.minimize(BOWL, sp.Free(np.zeros(3)), bounds=bounds).x, wanted, atol=1e-7)
    if isinstance(bounds, so.Bounds):
        assert_allclose(sp.minimize(BOWL, sp.Free(np.zeros(3), bounds)).x, wanted, atol=1e-7)


@pytest.mark.parametrize("bounds", [so.Bounds(0, 2), (0, 2), (0, np.full(4, 2))])
@pytest.mark.parametrize("shape", [(4,), (2, 2)])
def test_bounds_are_taken_as_its_least_squares_takes_them(bounds, shape):
    x0 = {"h": np.eye(2), "v": sp.Free(np.ones(shape))}
    fit = sp.least_squares(
        lambda x: np.r_[x["v"].ravel() - [-1, 1, 3, 9], x["h"].ravel() - [1, 1, 0, 1]],
        x0,
        bounds=bounds,
    )
    assert_allclose(fit.x["v"].ravel(), [0, 1, 2, 2])


@pytest.mark.parametrize("kind", [list, tuple, np.array])
def test_bounds_that_may_be_pairs_stay_low_and_high_with_a_warning(kind):
    bowl = distance(np.array([5.0, -5]))
    with pytest.warns(sp.SymparamWarning, match="bounds"):
        assert_allclose(sp.minimize(bowl, sp.Free([0.5, 3], kind([(0, 1), (2, 5)]))).x, [2, 1])
    assert_allclose(sp.minimize(bowl, sp.Free([0.5, 0.5], kind([(0, 0), (1, 1)]))).x, [1, 0])


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("jac", [True, "3-point", "jax"])
def test_a_linear_constraint(kind, jac):
    one = so.LinearConstraint(kind([[1.0, 1, 1], [1, -2, 0]]), [2, -np.inf], [2, 3])
    wanted = so.minimize(BOWL, np.zeros(3), jac=True, constraints=one, tol=1e-14).x
    fun = BOWL if jac is True else lambda v: BOWL(v)[0]
    found = sp.minimize(fun, sp.Free(np.zeros(3)), jac=jac, constraints=one)
    assert found.success
    assert_allclose(found.x, wanted, atol=1e-6)


def test_linear_constraints_count_the_entries_of_a_matrix_by_rows():
    target = sp.random(2, seed=0, order="xpxp")
    entry = so.LinearConstraint(np.eye(16)[[1]], 0.25, 0.25)
    found = sp.minimize(
        distance(target), np.eye(4), constraints=[entry, so.Bounds(-1, 1)], order="xpxp"
    )
    assert found.success and abs(found.x[0, 1] - 0.25) < 1e-9 and abs(found.x).max() < 1 + 1e-9


@pytest.mark.parametrize("jac", ["jax", "torch"])
@pytest.mark.parametrize("own", ["2-point", "3-point", "cs"])
@pytest.mark.parametrize(
    "fun", [np.linalg.norm, lambda h: np.sqrt(np.ones(4) @ h.copy().ravel() ** 2)]
)
def test_a_nonlinear_constraint_in_numpy_goes_with_any_loss(fun, own, jac):
    one = so.NonlinearConstraint(fun, 0, 1.5, jac=own)
    found = sp.minimize(lambda h: -h[0, 0], np.eye(2), jac=jac, constraints=one)
    assert found.success
    assert_allclose(found.x[0, 0] ** 2 + found.x[0, 0] ** -2, 2.25)


def test_a_nonlinear_constraint_in_torch_is_differentiated_by_it():
    one = so.NonlinearConstraint(lambda h: h.square().sum(), 0, 2.25)
    found = sp.minimize(lambda h: -h[0, 0], np.eye(2), jac="torch", constraints=one)
    assert_allclose(found.x[0, 0] ** 2 + found.x[0, 0] ** -2, 2.25)


def test_a_callback_of_least_squares_gets_the_residuals_and_the_cost():
    seen = []
    fit = sp.least_squares(
        lambda h: h - 2,
        np.eye(2),
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert_allclose([one.cost for one in seen], fit.history[1:])
    for x, fun, _ in seen:
        assert_allclose(fun, (x - 2).ravel())


@pytest.mark.parametrize("module", [sp, symparam.torch])
def test_type_hints_resolve(module):
    public = [getattr(module, name) for name in module.__all__]
    assert all(typing.get_type_hints(one) for one in public if inspect.isfunction(one))
    for one in filter(inspect.isclass, public):
        typing.get_type_hints(one)


MIXER = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]


@pytest.mark.parametrize(
    ("x0", "keys", "words"),
    [
        (np.eye(6)[[0, 3]], {}, "2d×2k.*transpose"),
        (sp.Passive(MIXER), {}, r"orthogonal.*\[Re U"),
        (np.eye(2), {"bounds": so.Bounds(0, 1)}, "one Free variable"),
        (sp.Free([0.0, 0], (0, 1)), {"bounds": so.Bounds(0, 1)}, "one Free variable"),
        (sp.Free([0.0, 0], [(0, None), (0, None)]), {}, "keyword bounds="),
        (sp.Free([0.0, 0, 0], [(0, 1)] * 3), {}, "keyword bounds="),
        (sp.Free([0.0, 0, 0]), {"bounds": [(0, 1)] * 2}, "each of the 3 numbers"),
        (np.eye(2), {"constraints": so.LinearConstraint(np.eye(2), 0, 1)}, "4 entries"),
    ],
)
def test_a_refusal_says_what_would_do(x0, keys, words):
    with pytest.raises(sp.SymparamError, match=words):
        sp.minimize(np.sum, x0, jac="3-point", **keys)
