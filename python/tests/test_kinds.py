"""Each kind of variable goes through the same tests."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import defect, form, ladder_basis

LADDER = ladder_basis(2)
XPXP = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
UNITS = np.array([1e3, 1e-2, 1e-3, 1e2])


class Kind(NamedTuple):
    wrap: Callable
    #: Two members of its set, and the size of each entry.
    start: np.ndarray
    target: np.ndarray
    is_member: Callable
    order: str = "xxpp"
    units: np.ndarray = np.ones(())


def near(seed, k=2, **keys):
    return sp.random(2, k, seed=seed, squeezing=0.3, **keys)


def stack(first, shape, **keys):
    return np.array(
        [sp.random(1, seed=first + at, **keys) for at in range(np.prod(shape))]
    ).reshape(*shape, 2, 2)


def ladder(a):
    return LADDER @ a @ LADDER.conj().T


def canonical(t):
    real = LADDER.conj().T @ t @ LADDER
    assert abs(real.imag).max() < 1e-12
    return real.real


def is_physical(v, vacuum=1):
    return np.allclose(v, v.T) and np.linalg.eigvalsh(v + 1j * vacuum * form(2))[0] > -1e-9


def are_symplectic(x):
    return all(defect(one) < 1e-11 for one in x.reshape(-1, *x.shape[-2:]))


MIXED = near(0) * [1.5, 3, 1.5, 3] @ near(0).T
SQUARES, RATIOS = np.outer(UNITS, UNITS), np.outer(UNITS, 1 / UNITS)
KINDS = {
    "covariance": Kind(sp.Covariance, 2 * np.eye(4), MIXED, is_physical),
    "pure covariance": Kind(sp.Covariance, np.eye(4), MIXED, is_physical),
    "covariance in other units": Kind(
        lambda v: sp.Covariance(v, vacuum=1e-9),
        (2e-9 * np.eye(4) * SQUARES)[XPXP],
        (1e-9 * MIXED * SQUARES)[XPXP],
        lambda v: is_physical(1e9 * v[XPXP] / SQUARES),
        "xpxp",
        1e-9 * SQUARES[XPXP],
    ),
    "covariance of a, a†": Kind(
        sp.Covariance, 2 * np.eye(4), ladder(MIXED), lambda v: is_physical(canonical(v)), "aadag"
    ),
    "stack": Kind(np.asarray, stack(0, (2, 2)), stack(9, (2, 2)), are_symplectic),
    "stack of one": Kind(np.asarray, stack(0, (1,)), stack(9, (1,)), are_symplectic),
    "stack of columns": Kind(
        np.asarray,
        np.array([near(0, 1), near(1, 1)]),
        np.array([near(2, 1), near(3, 1)]),
        are_symplectic,
    ),
    "stack in other units": Kind(
        np.asarray,
        np.array([(near(seed) * RATIOS)[XPXP] for seed in (0, 1)]),
        np.array([(near(seed) * RATIOS)[XPXP] for seed in (2, 3)]),
        lambda x: all(defect(one[XPXP] / RATIOS) < 1e-11 for one in x),
        "xpxp",
        RATIOS[XPXP],
    ),
    "passive stack": Kind(
        sp.Passive,
        stack(0, (3,), set="passive"),
        stack(9, (3,), set="passive"),
        lambda x: are_symplectic(x) and np.allclose(x @ x.mT, np.eye(2)),
    ),
    "a, a†": Kind(
        np.asarray, np.eye(4), ladder(near(1)), lambda t: are_symplectic(canonical(t)), "aadag"
    ),
    "stack of a, a†": Kind(
        np.asarray,
        ladder(np.array([near(0), near(1)])),
        ladder(np.array([near(2), near(3)])),
        lambda t: are_symplectic(canonical(t)),
        "aadag",
    ),
    "complex numbers": Kind(
        sp.Free, np.zeros((2, 1), complex), np.c_[[1 - 2j, 3j]], np.iscomplexobj
    ),
    "complex numbers in other units": Kind(
        sp.Free,
        np.array([1e-9j, 1e6]),
        np.array([(1 - 2j) * 1e-9, 3e6j]),
        np.iscomplexobj,
        units=np.array([1e-9, 1e6]),
    ),
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


pytestmark = pytest.mark.usefixtures("in_float64")


def misses(kind, x):
    wrap = torch.tensor if torch.is_tensor(x) else np.asarray
    return (x - wrap(kind.target)) / wrap(kind.units)


def loss(x, kind):
    return (misses(kind, x) * misses(kind, x).conj()).real.sum()


def gradient(x, kind):
    return 2 * misses(kind, x) / kind.units


@each_kind
@pytest.mark.parametrize("jac", [gradient, "2-point", "3-point", "torch", "jax"])
def test_a_target_is_found_by_every_jac(kind, jac):
    seen, x0 = [], kind.wrap(kind.start)
    found = sp.minimize(loss, x0, (kind,), jac=jac, order=kind.order, callback=seen.append)
    assert found.success and all(map(kind.is_member, [found.x, *seen])) and found.defect < 1e-11
    assert found.x.shape == kind.target.shape and abs(misses(kind, found.x)).max() < 1e-6
    assert sp.check_gradient(loss, x0, (kind,), jac=jac, order=kind.order) < 1e-5


@each_kind
def test_differences_stay_on_the_set(kind):
    seen = []
    x0, keys = kind.wrap(kind.start), {"order": kind.order, "maxiter": 3}
    sp.minimize(lambda x: seen.append(x) or loss(x, kind), x0, jac="3-point", **keys)
    assert len(seen) > 10 and all(map(kind.is_member, seen))


@each_kind
def test_a_wrong_gradient_is_named(kind):
    def wrong(x, kind):
        return 3 * gradient(x, kind) + 1 / kind.units

    found = sp.minimize(loss, kind.wrap(kind.start), (kind,), jac=wrong, order=kind.order)
    assert found.reason == "wrong_gradient"


@each_kind
@pytest.mark.parametrize("form", ["ineq", "psd", "minimax"])
def test_beside_a_free_number_under_a_constraint(kind, form):
    """The least t ≥ loss + (b − 1)², with b ≤ ½, is ¼. Its slope in that limit is 1."""

    def total(v):
        return loss(v["x"], kind) + (v["b"] - 1) ** 2

    x0 = {"x": kind.wrap(kind.start), "b": sp.Free(0.0)}
    limit = {"type": "ineq", "fun": lambda v: 0.5 - v["b"]}
    if form == "psd":
        limit = {"type": "psd", "fun": lambda v: [[0.5 - v["b"], 0], [0, 1]]}
    solve, fun = (
        (sp.minimax, lambda v: [total(v), v["b"] - 1])
        if form == "minimax"
        else (sp.minimize, total)
    )
    found = solve(fun, x0, jac="3-point", constraints=limit, order=kind.order)
    assert found.success and found.maxcv < 1e-9 and set(found.x) == {"x", "b"}
    assert_allclose([found.fun, total(found.x)], 0.25, atol=1e-8)
    assert_allclose(found.multipliers, [1, 0, 0, 0] if form == "psd" else [1], atol=1e-4)


@each_kind
@pytest.mark.parametrize("jac", ["2-point", "torch", "jax"])
def test_a_fit_has_the_errors_of_a_projection_onto_its_set(kind, jac):
    """Those have as much variance in all as the set has dimensions."""
    fit = sp.least_squares(
        lambda x: 1e4 * misses(kind, x), kind.wrap(kind.start), jac=jac, order=kind.order
    )
    assert fit.success and abs(misses(kind, fit.x)).max() < 1e-7
    variance = (abs(1e4 * fit.std / kind.units) ** 2).sum()
    assert abs(variance - round(variance)) < 1e-4 and variance > 1
    assert_allclose(fit.error(np.real), fit.std.real, rtol=1e-3, atol=1e-9 * kind.units.min())
    draws = fit.sample(400)
    assert all(map(kind.is_member, draws[:5]))
    assert_allclose((abs(1e4 * (draws - fit.x) / kind.units) ** 2).sum() / 400, variance, rtol=0.15)


@each_kind
@pytest.mark.parametrize(
    "keys", [{"method": "adam"}, {"method": "lbfgs"}, {"restarts": 2}, {"maxfev": 3}]
)
def test_every_way_to_run_gives_a_member_and_its_loss(kind, keys):
    found = sp.minimize(
        loss, kind.wrap(kind.start), (kind,), jac=gradient, order=kind.order, **keys
    )
    assert kind.is_member(found.x) and (found.fun < 1e-8 or not found.success)
    assert_allclose(found.fun, loss(found.x, kind), atol=1e-20)


def test_the_parameters_are_those_of_each_square_matrix():
    x0 = {name: KINDS[name].wrap(KINDS[name].start) for name in ["stack of a, a†", "covariance"]}
    with pytest.warns(sp.SymparamWarning, match="aadag"):
        found = sp.minimize(lambda v: 0, x0, jac="2-point", maxiter=0, lower_bound=0)
    assert list(found.params) == ["stack of a, a†"] and found.order == "aadag"
    assert_allclose(
        [one.matrix() for one in found.params["stack of a, a†"]],
        found.x["stack of a, a†"],
        atol=1e-10,
    )


def test_a_covariance_takes_the_order_of_a_map_and_else_warns():
    with warnings.catch_warnings(action="error"):
        x0 = {"v": sp.Covariance(MIXED[XPXP]), "h": near(1)[XPXP]}
        assert sp.minimize(lambda v: 0, x0, jac=None, maxiter=0, lower_bound=0).order == "xpxp"
    with pytest.warns(sp.SymparamWarning, match="order was guessed"):
        sp.minimize(lambda v: 0, sp.Covariance(MIXED), jac=None, maxiter=0, lower_bound=0)


def psd(fun):
    return {"constraints": {"type": "psd", "fun": fun}}


@pytest.mark.parametrize(
    ("x0", "keys", "words"),
    [
        (sp.Covariance(np.eye(2) / 2), {}, "x0.*not physical.*5.0+e-1"),
        (sp.Covariance([[2, 1], [0, 2]]), {}, "not symmetric"),
        (sp.Covariance(np.diag([1, -1])), {}, "not positive"),
        (sp.Covariance(np.eye(2), vacuum=0), {}, "vacuum"),
        (sp.Covariance(np.eye(4)[:, :2]), {}, "4×2"),
        (sp.Covariance([np.eye(2), np.eye(2) / 2]), {}, r"x0\[1\].*not physical"),
        ([np.eye(2), 2 * np.eye(2)], {}, r"x0\[1\].*not symplectic"),
        (sp.Passive(stack(0, (2,))), {}, r"x0\[0\].*not passive"),
        (np.zeros((0, 2, 2)), {}, "shape"),
        (np.diag([2, 0.5]), {"order": "aadag"}, "not real in q and p"),
        (np.eye(2), {"order": "aadag", "planes": [2]}, "no planes"),
        (1j * np.diag([1, -1]), {"order": "xxpp"}, "complex"),
        (sp.Free([1j], (0, 1)), {}, "no bounds"),
        (np.eye(2), psd(lambda x: x), r"constraints\[0\].*not symmetric"),
        (np.eye(2), psd(lambda x: x[0]), "expected a symmetric matrix"),
        (np.eye(2), psd(lambda x: np.nan * x), "not finite"),
        (np.eye(2), psd(lambda x: 1j * x), "real numbers"),
    ],
)
def test_bad_input_is_named(x0, keys, words):
    with pytest.raises(sp.SymparamError, match=words):
        sp.minimize(lambda x: 0.0, x0, jac="3-point", **keys)
