"""`symparam.gaussian`, against closed forms and general eigenvalues, in each library."""

import jax
import numpy as np
import pytest
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import form, ladder_basis
from symparam import gaussian

LIBRARIES = {"numpy": np.asarray, "jax": jax.numpy.asarray, "torch": torch.tensor}


pytestmark = pytest.mark.usefixtures("in_float64")


def state(nu, seed=0):
    s = sp.random(len(nu), seed=seed)
    return s * np.tile(nu, 2) @ s.T


def basis(size, order):
    """Takes a vector from xxpp to the order."""
    if order == "aadag":
        return ladder_basis(size // 2)
    return np.eye(size)[np.arange(size).reshape(2, -1).T.ravel() if order == "xpxp" else ...]


def written(a, order):
    return basis(a.shape[-2], order) @ a @ basis(a.shape[-1], order).conj().T


def squeezed_pair(r):
    return np.cosh(2 * r) * np.eye(4) + np.sinh(2 * r) * np.kron(np.diag([1, -1]), [[0, 1], [1, 0]])


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("order", ["xxpp", "xpxp", "aadag"])
def test_the_values_of_a_stack(library, order):
    def of(function, a, *more, **keys):
        given = LIBRARIES[library](written(a, order))
        found = function(given, *more, order=order, **keys)
        assert isinstance(found, type(given))
        return np.asarray(found)

    stack, n = np.array([state([1, 2, 5], seed) for seed in range(4)]), np.array([0.5, 2])
    assert_allclose(of(gaussian.symplectic_eigenvalues, stack), [[1, 2, 5]] * 4)
    wanted = ((n + 1) * np.log(n + 1) - n * np.log(n)).sum()
    assert_allclose(of(gaussian.entropy, stack / 2, vacuum=0.5), wanted)
    kept = stack[:, [2, 0, 5, 3]][..., [2, 0, 5, 3]]
    assert_allclose(of(gaussian.reduced, stack, [2, 0]), written(kept, order))

    flip = np.diag([1, 1, 1, -1, 1, -1])
    values = np.sort(np.linalg.eigvals(form(3) @ flip @ stack @ flip).imag)[:, 3:]
    assert_allclose(of(gaussian.log_negativity, stack, (0, 2)), -np.log(values.clip(max=1)).sum(1))
    pairs = np.array([squeezed_pair(r) for r in (0, 0.3, 2)])
    assert_allclose(of(gaussian.log_negativity, 3 * pairs, 1, vacuum=3), [0, 0.6, 4], atol=1e-11)
    for k in [3, 1]:
        x = np.array([sp.random(3, k, seed=seed) for seed in range(2)])
        assert_allclose(
            of(gaussian.inverse, x) @ written(x, order), [np.eye(2 * k)] * 2, atol=1e-13
        )


FUNCTIONS = {
    "eigenvalues": lambda v: (gaussian.symplectic_eigenvalues(v) ** 3).sum(),
    "entropy": gaussian.entropy,
    "reduced": lambda v: gaussian.entropy(gaussian.reduced(v, [1, 2])),
    "negativity": lambda v: gaussian.log_negativity(v, [0]),
    "inverse": lambda v: (gaussian.inverse(v) ** 3).sum(),
}


def gradients(function, stack):
    """By each library, under `jit` and `vmap`."""
    by_torch = torch.vmap(torch.func.grad(function))(torch.tensor(stack))
    return np.array([jax.jit(jax.vmap(jax.grad(function)))(stack), by_torch])


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_gradients_are_right_where_eigenvalues_repeat_and_finite_at_the_vacuum(function):
    stack = np.array([state([1.2, 1.2, 1.2]), state([1.1, 3, 3], 1), 2 * np.eye(6)])
    step = 1e-6 * np.random.default_rng(0).normal(size=(6, 6))
    wanted = [(function(v + step) - function(v - step)) / 2e-6 for v in stack]
    found = (gradients(function, stack) * step).sum((-1, -2)) / 1e-6
    assert_allclose(found, [wanted] * 2, rtol=1e-6, atol=1e-7)
    assert np.isfinite(gradients(function, np.array([np.eye(6), state([1, 1, 1])]))).all()


@pytest.mark.parametrize("library", LIBRARIES)
def test_integers_and_f32_and_strong_squeezing(library):
    convert = LIBRARIES[library]
    assert_allclose(gaussian.entropy(convert(np.diag([3, 3]))), 2 * np.log(2), rtol=1e-6)
    assert abs(gaussian.entropy(convert(squeezed_pair(1).astype("f4")))) < 1e-3
    assert abs(gaussian.entropy(convert(squeezed_pair(4)))) < 1e-7


def test_an_unphysical_state_has_no_entropy():
    with pytest.warns(sp.SymparamWarning, match="vacuum"):
        assert np.isnan(gaussian.entropy(np.eye(2) / 2))
    assert gaussian.entropy(torch.eye(2) / 2).isnan()


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda v: gaussian.reduced(v, [2]), "modes from 0 to 1"),
        (lambda v: gaussian.reduced(v, [-1]), "modes from 0 to 1"),
        (lambda v: gaussian.log_negativity(v, [0, 0]), "distinct"),
        (lambda v: gaussian.log_negativity(v, 0.5), "modes is 0.5"),
        (lambda v: gaussian.entropy(v[:3, :3]), "shape"),
        (lambda v: gaussian.inverse(v[:2]), "2d, 2k"),
        (lambda v: gaussian.entropy(v, order="auto"), "order"),
        (lambda v: gaussian.entropy(v, vacuum=0), "vacuum"),
        (lambda v: gaussian.entropy(1j * v), "aadag"),
    ],
)
def test_bad_input_is_named(call, words, library):
    with pytest.raises(sp.SymparamError, match=words):
        call(LIBRARIES[library](np.eye(4)))


@pytest.mark.parametrize("convert", [np.asarray, torch.tensor])
def test_a_matrix_that_is_not_positive_is_refused(convert):
    with pytest.raises(sp.SymparamError, match="positive definite"):
        gaussian.symplectic_eigenvalues(convert(np.diag([1.0, -1])))
