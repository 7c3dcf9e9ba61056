import signal

import jax
import numpy as np
import pytest
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import defect, distance

TARGET = sp.random(2, seed=0)
# The way to this one takes many steps.
FAR = np.random.default_rng(0).normal(size=(4, 4))


@pytest.mark.parametrize("keys", [{}, {"order": "xpxp"}, {"order": "xpxp", "planes": [1, -50, 1]}])
@pytest.mark.parametrize("k", [3, 1])
def test_a_target_is_found_in_any_convention(keys, k):
    target, start = (sp.random(3, k, seed=seed, **keys) for seed in [0, 1])
    found = sp.minimize(distance(target), start, **keys)
    assert found.success and found.status == 0 and found.defect < 1e-13
    assert_allclose(found.x, target, atol=1e-9)
    if k == 3:
        assert_allclose(found.params.matrix(), target, atol=1e-9)


def test_every_way_to_a_gradient_gives_all_digits():
    def value(x, scale):
        return scale * ((x - (torch.tensor(TARGET) if torch.is_tensor(x) else TARGET)) ** 2).sum()

    for jac in ["torch", "jax", lambda x, scale: (2 * scale * (x - TARGET)).ravel()]:
        with torch.no_grad():
            found = sp.minimize(value, np.eye(4, dtype="f4"), (1e-20,), jac=jac, method="L-BFGS-B")
        assert_allclose(found.x, TARGET, atol=1e-12)
    assert jax.numpy.ones(1).dtype == np.float32


def test_si_units_cost_no_more_evaluations(data):
    ring = sp.repair(data("esrf.txt"))
    x = np.random.default_rng(0).normal(size=(6, 50)) * np.c_[[1e-3, 1e-5, 1e-6, 1e-7, 1e-3, 1e-2]]

    def loss(h):
        error = (h - ring) @ x
        return (error**2).sum(), 2 * error @ x.T

    found = sp.minimize(loss, np.eye(6), order="xpxp", lower_bound=0)
    assert found.success and found.nfev <= 40
    assert_allclose(found.x, ring, atol=1e-6)


@pytest.mark.parametrize("at", [1, 2, 7])
def test_an_exception_comes_back_as_it_was_raised(at):
    error, calls = KeyError("mine"), []

    def loss(x):
        calls.append(x)
        if len(calls) == at:
            raise error
        return distance(FAR)(x)

    with pytest.raises(KeyError) as caught:
        sp.minimize(loss, np.eye(4))
    assert caught.value is error and len(calls) == at and caught.traceback[-1].name == "loss"


@pytest.mark.parametrize("budget", [1, 3, 6])
def test_the_budget_is_exact(budget):
    calls = []
    found = sp.minimize(
        lambda x: calls.append(x) or distance(FAR)(x), np.eye(4), options={"maxfun": budget}
    )
    assert (found.nfev, len(calls), found.status, found.success) == (budget, budget, 1, False)
    assert found.fun == distance(FAR)(found.x)[0] and defect(found.x) < 1e-13


def test_callbacks_tolerance_and_progress(capsys):
    seen = []
    whole = sp.minimize(distance(FAR), np.eye(4), callback=seen.append, progress=True)
    assert [distance(FAR)(x)[0] for x in seen] == list(whole.history[1:])
    assert f"converged after {whole.nit} steps" in capsys.readouterr().err
    assert sp.minimize(distance(FAR), np.eye(4), tol=1e-3).nfev < whole.nfev

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    found = sp.minimize(distance(FAR), np.eye(4), callback=stop)
    assert (found.nit, found.status, found.success) == (2, 99, False)
    with pytest.raises(KeyboardInterrupt):
        sp.minimize(distance(FAR), np.eye(4), callback=lambda x: signal.raise_signal(signal.SIGINT))


def test_a_function_may_change_its_argument_and_be_undefined_in_places():
    def loss(x):
        x -= TARGET
        return (np.nan if np.abs(x).max() > 2.5 else (x**2).sum()), 2 * x

    assert_allclose(sp.minimize(loss, sp.random(2, seed=5).astype("f4")).x, TARGET, atol=1e-10)
    assert not sp.minimize(lambda x: (np.nan, x), np.eye(2)).success


@pytest.mark.parametrize(
    ("fun", "x0", "keys", "words"),
    [
        (np.sum, np.eye(2), {}, "must return"),
        (lambda x: (x, x), np.eye(2), {}, "one real number"),
        (lambda x: (1, x[0]), np.eye(2), {}, "shape"),
        (np.sum, np.eye(2), {"jac": "cs"}, "jac is 'cs'"),
        (lambda x: 1.0, np.eye(2), {"jac": "torch"}, "depends on x"),
        (np.sum, 2 * np.eye(2), {}, "x0: the matrix is not symplectic"),
        (np.sum, np.ones((4, 2)), {}, "not symplectic"),
        (np.sum, np.eye(4)[:2], {}, "2×4"),
    ],
)
def test_mistakes_are_named(fun, x0, keys, words):
    with pytest.raises(ValueError, match=words):
        sp.minimize(fun, x0, **keys)


@pytest.mark.parametrize("seed", range(4))
def test_a_loss_that_is_steep_in_some_entries_is_never_tried_far_away(seed):
    d = 40
    target, largest = sp.random(d, seed=seed), []

    def quartic(h):
        largest.append(np.abs(h).max())
        error = h - target
        return np.sum(error**2 + d * error**4), 2 * error + 4 * d * error**3

    found = sp.minimize(quartic, np.eye(2 * d), seed=seed)
    assert found.success and np.abs(found.x - target).max() < 1e-10
    assert max(largest) < 10 and found.nfev <= 70


def test_a_loss_with_dense_weights_on_both_sides_takes_100_evaluations():
    rng, target = np.random.default_rng(0), sp.random(10, seed=0)
    turns = np.linalg.qr(rng.normal(size=(4, 20, 20)))[0]
    a, b = turns[:2] * np.logspace(0, -1.5, 20) @ turns[2:]

    def loss(x):
        error = a @ (x - target) @ b
        return (error**2).sum(), 2 * a.T @ error @ b.T

    found = sp.minimize(loss, np.eye(20))
    assert found.success and found.nfev <= 100
    assert_allclose(found.x, target, atol=1e-9)


@pytest.mark.parametrize(
    ("option", "value"),
    [("maxiter", 2.5), ("tol", "small"), ("method", "simplex"), ("restarts", -1), ("chart", 3)],
)
def test_an_option_that_cannot_be_read_is_named(option, value):
    with pytest.raises(sp.SymparamError, match=f"^{option}: "):
        sp.minimize(distance(TARGET), np.eye(4), **{option: value})
    with pytest.raises(sp.SymparamError, match=f"^{option}: "):
        sp.nearest(TARGET, **{option: value})


@pytest.mark.parametrize("method", ["adam", "lbfgs"])
def test_the_five_factor_chart_works_in_rounds_unless_told_not_to(method):
    target = sp.random(8, seed=0)
    keys = {"chart": "five-factor", "method": method}
    found = sp.minimize(distance(target), np.eye(16), **keys)
    assert found.success
    assert_allclose(found.params.matrix(), target, atol=1e-9)
    assert sp.minimize(distance(target), np.eye(16), refactor_every=0, **keys).fun > 1e-8
    with pytest.raises(ValueError, match="refactor_every"):
        sp.minimize(distance(target), np.eye(16), refactor_every=-1, **keys)


@pytest.mark.parametrize("option", [{"refactor_every": 10}, {"learning_rate": 0.1}])
def test_an_option_without_effect_gets_a_warning(option):
    with pytest.warns(sp.SymparamWarning, match=next(iter(option))):
        sp.minimize(distance(TARGET), np.eye(4), **option)
    with pytest.warns(sp.SymparamWarning, match=next(iter(option))):
        sp.least_squares(lambda h: (h - TARGET).ravel(), np.eye(4), **option)
