"""A run says `converged` only at a minimum, and otherwise names the cause."""

import jax
import numpy as np
import published_losses as losses
import pytest
import symparam as sp
import torch
from support import distance

BOWL = distance(sp.random(3, seed=1))


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: (BOWL(x)[0] + 5 * (x * x).sum(), BOWL(x)[1]), sp.random(3, seed=2)),
        (lambda x: (BOWL(x)[0], 0 * x), np.eye(6)),
        (lambda x: (BOWL(x)[0], BOWL(x)[1].T), np.eye(6)),
    ],
)
def test_a_wrong_gradient_is_named(fun, x0):
    found = sp.minimize(fun, x0)
    assert not found.success and "gradient disagrees" in found.message
    assert sp.check_gradient(fun, x0) > 0.1 and sp.check_gradient(BOWL, x0) < 1e-8


@pytest.mark.parametrize("seed", range(20))
def test_the_edge_of_a_region_of_nan_is_no_minimum(seed):
    start = sp.random(3, seed=seed + 2)

    def walled(x):
        return BOWL(x) if BOWL(x)[0] > BOWL(start)[0] / 2 else (np.nan, x * np.nan)

    found = sp.minimize(walled, start)
    assert not found.success and "undefined" in found.message


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_loss_converges(seed):
    rng, s = np.random.default_rng(seed), sp.random(5, seed=seed)
    m = s.T @ np.diag(np.tile(np.arange(1.0, 6), 2)) @ s

    def noisy(x):
        value, gradient = (x * (m @ x)).sum(), 2 * m @ x
        return value + 1e-6 * rng.normal(), gradient + 1e-6 * rng.normal(size=x.shape)

    found = sp.minimize(noisy, np.eye(10))
    assert found.success and abs(found.fun - 30) < 1e-4


def test_a_torch_loss_that_is_detached_from_x_is_an_error():
    weight = torch.ones((), requires_grad=True)
    with pytest.raises(sp.SymparamError, match="depends on x"):
        sp.minimize(lambda x: weight * (x.detach() - 2).square().sum(), np.eye(4), jac="torch")


def test_a_jax_loss_that_was_compiled_in_single_precision_works_and_still_does():
    target = sp.random(2, seed=0)
    loss = jax.jit(lambda x: ((x - target) ** 2).sum())
    before = loss(np.eye(4))
    assert sp.minimize(loss, np.eye(4), jac="jax").fun < 1e-24
    assert loss(np.eye(4)) == before


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("purification, 3 + 3", 0.2222283636, 140),
        ("complexity", 0.9510312738, 20),
        ("emittance exchange", 0.4, 60),
        ("covariance", 0, 2500),
        ("largest eigenvalue", 5, 500),
    ],
)
def test_published_losses_reach_their_least_values(name, least, most):
    for seed in range(20, 23):
        with jax.enable_x64(True):
            loss, d = losses.published(seed)[name]
        found = sp.minimize(jax.jit(loss), losses.near_identity(d, seed), jac="jax", seed=seed)
        assert found.success and abs(found.fun - least) < 1e-9 and found.nfev <= most
        assert np.linalg.norm(found.x, 2) < 30
