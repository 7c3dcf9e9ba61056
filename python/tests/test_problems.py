"""Several variables, differences, least squares, constraints and metrics."""

import pickle

import jax
import numpy as np
import published_losses as losses
import pytest
import scipy.optimize
import scipy.sparse
import symparam as sp
import torch
from numpy.testing import assert_allclose
from support import defect, distance

TARGET = sp.random(2, seed=0)


pytestmark = pytest.mark.usefixtures("in_float64")


def rng(seed):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("seed", [30, 31])
def test_a_displacement_of_any_size_costs_the_same(seed):
    energy, found = losses.bose_hubbard(6, rng(seed)), []
    loss = jax.jit(jax.value_and_grad(lambda v, unit: energy(v["x"], v["mean"] / unit)))
    for unit in [1, 1e3, 1e-6]:
        x0 = {"x": np.eye(12), "mean": sp.Free(unit * np.repeat([1.0, 0], 6))}
        found.append(sp.minimize(loss, x0, unit))
        assert found[-1].success and found[-1].nfev <= 55
        assert_allclose(found[-1].params["x"].matrix(), found[-1].x["x"], atol=1e-10)
    assert_allclose([one.fun for one in found], found[0].fun, rtol=1e-13)


@pytest.mark.parametrize("seed", [30, 31, 32])
def test_a_passive_matrix_reaches_the_known_entanglement(seed):
    loss, least = losses.passive_entanglement(4, rng(seed))
    found = sp.minimize(jax.jit(loss), sp.Passive(losses.passive(4, rng(seed + 9))), jac="jax")
    assert found.success and found.nfev <= 60 and abs(found.fun - least) < 1e-12
    assert_allclose(found.x.T @ found.x, np.eye(8), atol=1e-13)
    assert defect(found.x) < 1e-13


@pytest.mark.filterwarnings("ignore:the fit has moved")
@pytest.mark.parametrize("k", [3, 1])
def test_the_nearest_passive_columns_are_a_polar_factor(k):
    a = rng(0).normal(size=(6, 2 * k))
    u, _, vh = np.linalg.svd(a[:3, :k] + a[3:, k:] + 1j * (a[3:, :k] - a[:3, k:]), False)
    z = u @ vh
    wanted = np.block([[z.real, -z.imag], [z.imag, z.real]])
    x0 = sp.random(3, k, set="passive", seed=1)
    for found in [
        sp.nearest(a, set="passive", x0="random", order="xxpp"),
        sp.minimize(distance(a), x0, set="passive", order="xxpp"),
        sp.least_squares(lambda x: x - a, sp.Passive(x0), order="xxpp"),
    ]:
        assert found.success
        assert_allclose(found.x, wanted, atol=1e-5)


@pytest.mark.parametrize("jac", ["2-point", "3-point", None, "torch", "jax"])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_every_jac_keeps_the_sets_and_the_bounds(jac, unit):
    keys = {"order": "xpxp", "planes": [1, -3]}
    target = sp.random(2, 1, seed=0, **keys)

    def loss(v):
        wrap = torch.tensor if jac == "torch" else np.asarray
        if jac not in ("torch", "jax"):
            assert sp.check(v["h"], **keys).defect < 1e-12 and v["m"].min() >= -unit
        shift = v["m"] / unit - wrap([[1.0, 2, -3]])
        return ((v["h"][:, :2] - wrap(target)) ** 2).sum() + (shift**2).sum()

    x0 = {"h": np.eye(4), "m": sp.Free(np.zeros((1, 3)), bounds=(-unit, None))}
    found = sp.minimize(loss, x0, jac=jac, **keys)
    assert found.success and abs(found.fun - 4) < 1e-12
    assert_allclose(found.x["m"] / unit, [[1, 2, -1]], atol=1e-6)


def test_differences_follow_the_noise():
    noise = rng(0)
    found = sp.minimize(
        lambda x: distance(TARGET)(x)[0] + 1e-7 * noise.normal(), np.eye(4), jac=None
    )
    assert found.success and distance(TARGET)(found.x)[0] < 1e-6


@pytest.mark.parametrize("jac", ["2-point", "jax"])
@pytest.mark.parametrize("seed", [30, 31])
def test_residuals_of_the_field_take_50_jacobians(jac, seed):
    residuals, d = losses.covariance_residual(4, rng(seed))
    with pytest.warns(sp.SymparamWarning, match="do not determine 4 direction"):
        fit = sp.least_squares(jax.jit(residuals), np.eye(2 * d), jac=jac)
    assert fit.success and fit.njev <= 50 and fit.cost < 1e-20 and np.isinf(fit.std).all()

    arcs, truth = losses.two_arcs(rng(seed))
    both = jax.jit(lambda v: arcs(v["a"], v["b"]))
    # A thin lens commutes with the sextupole, and may belong to either arc.
    with pytest.warns(sp.SymparamWarning, match="do not determine 3 direction"):
        fit = sp.least_squares(both, {"a": np.eye(4), "b": np.eye(4)}, jac=jac)
    assert fit.success and fit.njev <= 50
    assert_allclose(fit.x["b"] @ fit.x["a"], truth[1] @ truth[0], atol=1e-10)


@pytest.mark.parametrize("jac", ["2-point", "torch", "own"])
def test_a_rings_tracking_data_in_si_units(data, jac):
    x = rng(0).normal(size=(6, 40)) * np.c_[[1e-3, 1e-5, 1e-4, 1e-5, 1e-2, 1e-3]]
    y = data("esrf.txt") @ x + 1e-6 * rng(1).normal(size=x.shape)
    wrap = torch.tensor if jac == "torch" else np.asarray
    own = np.einsum("ia,bn->inab", np.eye(6), x).reshape(-1, 6, 6)
    fit = sp.least_squares(
        lambda h: h @ wrap(x) - wrap(y),
        np.eye(6),
        jac=(lambda h: own) if jac == "own" else jac,
        order="xpxp",
    )
    assert fit.success and fit.njev <= 50
    assert_allclose(2 * fit.cost, sp.regression(x, y, order="xpxp").fun, rtol=1e-9)
    assert_allclose(fit.fun, (fit.x @ x - y).ravel(), atol=1e-18)


@pytest.mark.parametrize("kind", ["least_squares", "nearest", "regression"])
def test_errors_are_the_spread_of_repeated_experiments(data, kind):
    ring, noise = sp.repair(data("esrf_transverse.txt")), rng(0)
    sigma, x = (
        1e-3 * abs(ring) + 1e-5,
        rng(1).normal(size=(4, 300)) * np.c_[[1e-3, 1e-4, 1e-4, 1e-5]],
    )

    def experiment():
        if kind == "regression":
            y = ring @ x + np.c_[[1e-6, 1e-8, 2e-7, 1e-7]] * noise.normal(size=x.shape)
            return sp.regression(x, y, order="xpxp")
        a = ring + sigma * noise.normal(size=(4, 4))
        if kind == "nearest":
            return sp.nearest(a, sigma=sigma, order="xpxp")
        return sp.least_squares(lambda h: (h - a) / sigma, ring, order="xpxp")

    def tunes(matrices):
        return np.std([sp.normal_form(h, order="xpxp").tunes for h in matrices], axis=0)

    fit, repeated = experiment(), [experiment().x for _ in range(1000)]
    assert_allclose(fit.std, np.std(repeated, axis=0), rtol=0.15)
    assert_allclose(tunes(fit.sample(1000, seed=0)), tunes(repeated), rtol=0.15)
    if kind != "least_squares":
        assert_allclose(fit.tunes_std, tunes(repeated), rtol=0.15)
    assert max(defect(h, "xpxp") for h in fit.sample(20)) < 1e-12
    assert_allclose(pickle.loads(pickle.dumps(fit)).std, fit.std)


def test_the_errors_of_free_numbers_are_those_of_a_linear_fit():
    design = rng(0).normal(size=(20, 3)) * [1e-6, 1, 1e4]
    fit = sp.least_squares(lambda v: design @ v - np.arange(20), sp.Free(np.zeros(3)))
    inverse = np.linalg.pinv(design * [1e6, 1, 1e-4]) * np.c_[[1e6, 1, 1e-4]]
    assert_allclose(fit.x, inverse @ np.arange(20), rtol=1e-6)
    assert_allclose(fit.std, np.linalg.norm(inverse, axis=1), rtol=1e-6)


@pytest.mark.parametrize(("d", "photons"), [(1, 0.1), (2, 100), (3, 2), (5, 50)])
@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_phase_sensing_under_a_budget_of_photons(d, photons, kind):
    loss, spare = map(jax.jit, losses.phase_sensing(d, photons))
    for x0 in [np.eye(2 * d), sp.random(d, squeezing=4, seed=d)]:
        found = sp.minimize(
            loss, x0, jac="jax", constraints={"type": kind, "fun": spare}, order="xxpp"
        )
        assert found.success and found.nfev <= 100 and found.maxcv < 1e-11
        assert_allclose(found.fun, -8 * photons * (photons + 1), rtol=1e-9)
        assert_allclose(found.multipliers, [16 * photons + 8], rtol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_constraints_and_bounds_agree_with_slsqp(seed):
    a, b, centre = (
        rng(seed).normal(size=(3, 4)),
        rng(seed + 50).uniform(0.1, 1, 3),
        2 * rng(seed + 99).normal(size=4),
    )
    constraints = [
        scipy.optimize.NonlinearConstraint(lambda v: a @ v, -b, [b[0], np.inf, b[2]]),
        {"type": "ineq", "fun": lambda v: 3 - v @ v},
    ]
    found = sp.minimize(
        distance(centre), sp.Free(np.ones(4), bounds=(-0.5, 1)), constraints=constraints
    )
    other = scipy.optimize.minimize(
        distance(centre),
        np.zeros(4),
        jac=True,
        bounds=[(-0.5, 1)] * 4,
        constraints=constraints,
        tol=1e-14,
    )
    assert found.success and found.maxcv < 1e-12 and abs(found.fun - other.fun) < 1e-9
    left = 2 * (found.x - centre) - found.multipliers @ np.vstack([a, -2 * found.x])
    assert_allclose(left[(found.x > -0.5) & (found.x < 1)], 0, atol=1e-6)


def test_constraints_that_cannot_be_met_are_named():
    constraints = [
        {"type": "ineq", "fun": lambda x: x[0, 0]},
        {"type": "ineq", "fun": lambda x: [1, 3 - (x * x).sum()]},
    ]
    found = sp.minimize(distance(TARGET), np.eye(4), constraints=constraints)
    assert not found.success and "value 1 of constraints[1]" in found.message and found.maxcv >= 1


def test_a_sparse_metric_makes_a_long_chain_quick():
    d = 1000
    springs = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (d, d))
    m = scipy.sparse.block_diag([springs, scipy.sparse.eye(d)], "csr")
    x0 = np.eye(2 * d)[:, [0, 1, 2, d, d + 1, d + 2]]
    found = sp.minimize(lambda x: ((x * (m @ x)).sum(), 2 * (m @ x)), x0, metric=m)
    assert found.success and found.nfev <= 60
    assert_allclose(found.fun, 4 * np.sin(np.arange(1, 4) * np.pi / (2 * d + 2)).sum(), rtol=1e-10)


def growing(x, calls=[]):  # noqa: B006
    calls.append(1)
    return np.ones(len(calls)) * x[0, 0]


BOTH = {"h": np.eye(2), "m": sp.Free(np.zeros(3))}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sp.minimize(lambda v: (0, {"h": v["h"]}), BOTH), "keys"),
        (
            lambda: sp.minimize(lambda v: (0, {"h": v["h"], "m": v["h"]}), BOTH),
            "in 'm' has the shape",
        ),
        (lambda: sp.minimize(np.sum, {"mixer": sp.Passive(TARGET)}), "mixer.*not passive"),
        (lambda: sp.minimize(np.sum, {"state": 2 * np.eye(2)}), "state.*not symplectic"),
        (lambda: sp.minimize(np.sum, {"m": np.zeros(3)}), "'m'.*Free"),
        (
            lambda: sp.minimize(np.sum, {"m": sp.Free([2.0], bounds=(0, 1))}),
            "'m'.*outside its bounds",
        ),
        (lambda: sp.minimize(np.sum, np.eye(2), metric=np.eye(4)), "metric"),
        (lambda: sp.minimize(np.sum, np.eye(2), metric=-np.eye(2)), "metric.*negative"),
        (
            lambda: sp.minimize(np.sum, np.eye(2), constraints=[{"type": "geq"}]),
            r"constraints\[0\]",
        ),
        (lambda: sp.minimize(np.sum, BOTH, jac=None, set="positive"), "one matrix"),
        (lambda: sp.least_squares(growing, np.eye(2)), "residuals: found 2 values; expected 1"),
        (lambda: sp.least_squares(lambda x: x, np.eye(200)), "limit; minimize"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(sp.SymparamError, match=words):
        call()
