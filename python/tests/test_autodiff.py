"""Functions as users of JAX and PyTorch write them."""

import jax
import numpy as np
import pytest
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import Counted

INPUTS = np.random.default_rng(0).normal(size=(4, 70))
TRUTH = sp.random(2, seed=3)


@pytest.mark.parametrize("jac", ["jax", "torch"])
@pytest.mark.parametrize(
    "residuals",
    [
        lambda v: [10 * (v[1] - v[0] ** 2), 1 - v[0]],
        lambda v: (10 * (v[1] - v[0] ** 2), 1 - v[0], 0.5),
        lambda v: [[10 * (v[1] - v[0] ** 2), 1 - v[0]], [v[1] - 1, 0]],
        lambda v: [v - 1, v**2 - 1, v**3 - 1],
    ],
)
def test_residuals_may_be_any_list(residuals, jac):
    fit, plain = (
        sp.least_squares(residuals, sp.Free([2.0, 2]), jac=one) for one in [jac, "3-point"]
    )
    assert fit.success
    assert_allclose([fit.x, fit.std], [[1, 1], plain.std], rtol=1e-6)


@pytest.mark.parametrize("jac", ["jax", "torch", "2-point"])
def test_a_list_of_unequal_shapes_is_refused(jac):
    with pytest.raises(sp.SymparamError, match="the residuals"):
        sp.least_squares(lambda v: [v, v[0]], sp.Free([2.0, 2]), jac=jac)


@pytest.mark.parametrize("jac", ["jax", "torch"])
def test_a_loss_and_a_constraint_may_be_lists(jac):
    one = {"type": "ineq", "fun": lambda x: [x[0, 0] - 2, 2 - x[1, 1]]}
    found = sp.minimize(lambda x: [(x**2).sum()], np.eye(2), jac=jac, constraints=one)
    assert found.success
    assert_allclose(found.fun, 4.25)


def in_jax(backward):
    move = jax.custom_vjp(lambda h: h @ INPUTS)
    move.defvjp(lambda h: (h @ INPUTS, None), lambda _, pulled: (backward(pulled) @ INPUTS.T,))
    return move


class InTorch(torch.autograd.Function):
    @staticmethod
    def forward(ctx, h):
        return torch.from_numpy(h.detach().numpy() @ INPUTS)

    @staticmethod
    def backward(ctx, pulled):
        return torch.from_numpy(pulled.numpy() @ INPUTS.T)


@pytest.mark.parametrize(
    ("jac", "move"),
    [("jax", in_jax(lambda pulled: pulled)), ("jax", in_jax(np.asarray)), ("torch", InTorch.apply)],
)
def test_a_backward_rule_alone_serves_least_squares(jac, move):
    outputs = (torch.tensor if jac == "torch" else np.array)(TRUTH @ INPUTS)
    residuals = Counted(lambda h: move(h) - outputs)
    fit = sp.least_squares(residuals, np.eye(4), jac=jac)
    assert fit.success and fit.cost < 1e-20 and fit.nfev == residuals.calls
    assert_allclose(
        fit.std, sp.least_squares(lambda h: h @ INPUTS - TRUTH @ INPUTS, TRUTH).std, rtol=1e-5
    )


@pytest.mark.parametrize("jac", ["jax", "torch"])
@pytest.mark.parametrize("first", [2, 4])
def test_a_fault_of_the_function_is_not_taken_for_a_missing_rule(jac, first):
    def failing(h):
        if residuals.calls >= first:
            raise TypeError("mine")
        return h - 2

    residuals = Counted(failing)
    with pytest.raises(TypeError, match="mine"):
        sp.least_squares(residuals, np.eye(2), jac=jac)


@pytest.mark.filterwarnings("ignore:the data do not determine")
@pytest.mark.parametrize("solve", [sp.minimize, sp.least_squares])
def test_a_tensor_is_not_detached_in_silence_inside_a_loss(solve):
    def loss(x, prepare):
        return float(sp.williamson(prepare(x @ x.T + torch.eye(2))).nu[0]) + ((x - 2) ** 2).sum()

    with pytest.warns(sp.SymparamWarning, match="williamson") as said:
        solve(loss, np.eye(2), (torch.clone,), jac="torch", maxiter=2)
    assert any(one.filename == __file__ for one in said)
    if solve is sp.minimize:
        solve(loss, np.eye(2), (torch.detach,), jac="torch", maxiter=2)
    assert sp.check(torch.eye(2, requires_grad=True))


def test_lazy_views_of_a_tensor_are_arrays():
    lazy = (1j * torch.eye(2, dtype=torch.float64)).conj()
    assert sp.check(lazy.imag) and sp.check(lazy, field="conjugate")
