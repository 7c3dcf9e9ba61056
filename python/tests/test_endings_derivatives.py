"""A wrong derivative is blamed on its own function, and a right one is never blamed."""

import warnings

import jax
import numpy as np
import papers
import pytest
import symparam as sp
from support import distance

CENTRE = np.array([2.0, 3, 1])


pytestmark = pytest.mark.usefixtures("in_float64")


def assert_blames(found, *words):
    assert not found.success and all(word in found.message for word in words), found.message
    assert found.reason == "wrong_gradient"


def assert_no_blame(found):
    assert "disagrees" not in found.message
    assert found.reason == "minimum", found.message


def cylinder_and_ceiling(wrong=None):
    """Two constraints, both active at the point nearest to CENTRE. One may have a wrong jac."""
    errors = [np.array([0.5, -0.5, 0]) * (at == wrong) for at in range(2)]
    return [
        {
            "type": "ineq",
            "fun": lambda x: 1 - x[:2] @ x[:2],
            "jac": lambda x: -2 * x * [1, 1, 0] + errors[0],
        },
        {"type": "ineq", "fun": lambda x: 0.5 - x[2], "jac": lambda x: [0, 0, -1] + errors[1]},
    ]


@pytest.mark.parametrize("constraints", [[], cylinder_and_ceiling()], ids=["free", "constrained"])
def test_a_wrong_gradient_of_the_loss_is_blamed_on_the_loss(constraints):
    bowl = distance(CENTRE)

    def loss(x):
        """The gradient leaves out the second term."""
        return bowl(x)[0] + 3 * x[0] ** 2, bowl(x)[1]

    found = sp.minimize(loss, sp.Free([0.1, 0.2, 0.3]), constraints=constraints)
    assert_blames(found, "gradient disagrees", "loss")
    assert "constraints[" not in found.message and "matrix" not in found.message


@pytest.mark.parametrize("wrong", [0, 1])
def test_of_two_constraints_the_one_with_the_wrong_gradient_is_blamed(wrong):
    constraints = cylinder_and_ceiling(wrong)
    found = sp.minimize(distance(CENTRE), sp.Free([0.1, 0.2, 0.3]), constraints=constraints)
    assert_blames(found, f"constraints[{wrong}]", "disagrees")
    assert f"constraints[{1 - wrong}]" not in found.message and "matrix" not in found.message


def test_a_right_loss_and_two_right_constraints_are_not_blamed():
    constraints = cylinder_and_ceiling()
    found = sp.minimize(distance(CENTRE), sp.Free([0.1, 0.2, 0.3]), constraints=constraints)
    assert abs(found.fun - (13**0.5 - 1) ** 2 - 0.25) < 1e-10
    assert_no_blame(found)


def test_a_constraint_that_is_partly_detached_is_blamed():
    target = 3 * sp.random(2, seed=3)

    def spare(x):
        return 6 - (x[:2] ** 2).sum() - jax.lax.stop_gradient((x[2:] ** 2).sum())

    found = sp.minimize(
        lambda x: ((x - target) ** 2).sum(),
        np.eye(4),
        jac="jax",
        constraints={"type": "ineq", "fun": spare},
    )
    assert "NaN" not in found.message
    assert_blames(found, "constraints[0]", "disagrees")


def fit_of_a_map(factor):
    """A fit to pairs with error bars of 0.01, whose Jacobian is `factor` times the right one."""
    rng = np.random.default_rng(0)
    before = rng.normal(size=(4, 30))
    after = sp.random(2, seed=3) @ before + 0.01 * rng.normal(size=(4, 30))
    jacobian = np.einsum("ia,bn->inab", np.eye(4), before) * (factor / 0.01)
    return sp.least_squares(
        lambda h: (h @ before - after) / 0.01, np.eye(4), jac=lambda h: jacobian
    )


@pytest.mark.parametrize("factor", [0.01, 0.5, 2, -1])
def test_a_jacobian_that_is_off_by_a_factor_is_blamed(factor):
    """The minimum is the same, but the error bars are not. 0.01 is a forgotten division by σ."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SymparamWarning)
        fit = fit_of_a_map(factor)
    assert_blames(fit, "Jacobian", "disagrees")


def test_a_right_jacobian_is_not_blamed():
    assert_no_blame(fit_of_a_map(1))


def test_right_gradients_under_a_matrix_inequality_are_not_blamed():
    """Two eigenvalues meet at the optimum, where each of them alone has a kink."""
    loss, slack, least = papers.formation()
    found = sp.minimize(
        jax.jit(jax.value_and_grad(loss)),
        papers.random_start(2, 2),
        constraints={"type": "ineq", "fun": jax.jit(slack), "jac": jax.jit(jax.jacobian(slack))},
    )
    assert abs(found.fun - least) < 1e-10 and sp.check_gradient(loss, found.x, jac="jax") < 1e-6
    assert "disagrees" not in found.message
    assert found.reason != "wrong_gradient"


@pytest.mark.parametrize(
    "loss",
    [
        lambda miss: (abs(miss).sum(), np.sign(miss)),
        lambda miss: (1 + (miss**4).sum(), 4 * miss**3),
        lambda miss: (1e9 + miss @ miss, 2 * miss),
        lambda miss: (np.float32(1 + miss @ miss), np.float32(2 * miss)),
        lambda miss: (round(miss @ miss, 4), 2 * miss),
    ],
    ids=["kink", "quartic", "large constant", "float32", "four decimals"],
)
def test_a_right_gradient_that_differences_do_not_confirm_is_not_blamed(loss):
    found = sp.minimize(lambda x: loss(x - CENTRE), sp.Free([0.1, 0.2, 0.3]))
    assert abs(found.x - CENTRE).max() < 0.01
    assert_no_blame(found)


def test_check_gradient_passes_a_right_gradient_on_a_bound():
    start = sp.Free([0.0, 1.0], bounds=(0, 1))
    assert sp.check_gradient(lambda x: (np.exp(x).sum(), np.exp(x)), start) < 1e-8
