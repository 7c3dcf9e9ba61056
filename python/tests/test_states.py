"""Problems of Gaussian states as their papers pose them, with their known optima."""

import jax
import jax.numpy as jnp
import numpy as np
import papers
import pytest
import scipy.linalg
import scipy.optimize
import symparam as sp
from numpy.testing import assert_allclose
from support import Counted, form
from symparam import gaussian

each_seed = pytest.mark.parametrize("seed", range(40, 48))


pytestmark = pytest.mark.usefixtures("in_float64")


@jax.jit
@jax.value_and_grad
def free_energy(v, m, temperature):
    return (m * v).sum() / 4 - temperature * gaussian.entropy(v)


@each_seed
@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize("temperature", [0.0, 0.5, 2.0])
def test_ground_and_thermal_states_take_100_evaluations(temperature, start, seed):
    root = np.random.default_rng(seed).normal(size=(6, 6))
    m = root @ root.T / 3 + 0.3 * np.eye(6)
    w = np.sort(np.linalg.eigvals(form(3) @ m).imag)[3:]
    least = (w / 2 + (temperature and temperature * np.log1p(-np.exp(-w / temperature)))).sum()
    found = sp.minimize(free_energy, sp.Covariance(start * np.eye(6)), (m, temperature))
    assert found.success and found.nfev <= 100 and abs(found.fun - least) < 1e-10


@each_seed
def test_the_entanglement_of_formation_takes_80_evaluations(seed):
    loss, _, least = papers.formation()
    v = 2 * np.eye(4) + np.kron(np.diag([1.6, -1.3]), [[0, 1], [1, 0]])

    def spare(x):
        return v - x @ x.T

    below = {"type": "psd", "fun": spare, "jac": jax.jit(jax.jacobian(spare))}
    found = sp.minimize(
        jax.jit(jax.value_and_grad(loss)), papers.random_start(2, seed), constraints=below
    )
    assert found.success and found.nfev <= 80 and abs(found.fun - least) < 1e-10
    price = found.multipliers.reshape(4, 4)
    assert np.linalg.eigvalsh(price)[0] > -1e-6 and abs(price @ spare(found.x)).max() < 1e-6
    # Along the group, the Lagrangian has no slope.
    turned = form(2) @ found.x.T @ (jax.grad(loss)(found.x) + 2 * price @ found.x)
    assert abs(turned + turned.T).max() < 1e-6


def cluster(d):
    """A ring's nullifiers, their Jacobian, and their least mean, which all reach at d = 4, 8."""
    ring = np.roll(np.eye(d), 1, 0) + np.roll(np.eye(d), -1, 0)
    squeezed = 10 ** (-np.linspace(14, 2, d) / 10)
    rows, variances = np.c_[-ring, np.eye(d)], np.r_[1 / squeezed, squeezed]
    return (
        Counted(lambda x: (rows @ x) ** 2 @ variances),
        lambda x: 2 * rows[:, :, None] * ((rows @ x) * variances)[:, None],
        np.sort(1 + np.linalg.eigvalsh(ring) ** 2)[::-1] @ squeezed / d,
    )


def interferometer(u):
    return np.block([[u.real, -u.imag], [u.imag, u.real]])


def lowest_beside(nullifiers, x):
    """What SLSQP reaches from beside x."""
    d = len(x) // 2

    def values(p):
        a = p[:-1].reshape(d, d)
        return nullifiers(x @ interferometer(scipy.linalg.expm(a - a.T + 1j * (a + a.T))))

    beside = np.r_[1e-4 * np.random.default_rng(0).normal(size=d * d), nullifiers(x).max()]
    below = {"type": "ineq", "fun": lambda p: p[-1] - values(p)}
    found = scipy.optimize.minimize(lambda p: p[-1], beside, constraints=below, tol=1e-13)
    return values(found.x).max()


@pytest.mark.parametrize(("d", "is_random"), [(4, True), (8, True), (4, False)])
def test_the_worst_nullifier_of_a_cluster_ends_at_a_minimum_and_mostly_the_least(d, is_random):
    """The identity shares the ring's reflection, and the best matrix that does is a saddle."""
    steps, gaps = [], []
    for seed in range(40, 52):
        nullifiers, jac, least = cluster(d)
        start = sp.random(d, seed=seed, set="passive") if is_random else np.eye(2 * d)
        found = sp.minimax(nullifiers, sp.Passive(start), jac=jac, seed=seed)
        assert found.success and found.nfev == nullifiers.calls and found.multipliers is None
        assert_allclose(found.fun, nullifiers(found.x).max(), rtol=1e-14)
        steps.append(found.nit)
        gaps.append(found.fun - least)
        assert abs(gaps[-1]) < 1e-9 or lowest_beside(nullifiers, found.x) > found.fun - 1e-9
    assert np.median(steps) <= 300 and np.median(gaps) < 1e-9


@pytest.mark.parametrize("is_exact", [True, False])
@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize("power", [0, 2, 4])
def test_minimax_finds_the_units_of_numbers_that_start_at_zero(power, offset, is_exact):
    """The slopes add up to zero, so the largest value is least where y is zero."""

    def values(x, units, best, slopes):
        y = x / units - best
        return offset + slopes @ y + (y**power).mean() - (power == 0)

    def jac(x, units, best, slopes):
        return (slopes + power * (x / units - best) ** max(power - 1, 0) / len(x)) / units

    for seed in range(25):
        rng, n = np.random.default_rng(seed), 1 + seed % 3
        slopes = rng.normal(size=(n + 1, n))
        data = 10 ** rng.uniform(-12, 9, n), rng.normal(size=n), slopes - slopes.mean(axis=0)
        found = sp.minimax(values, sp.Free(np.zeros(n)), data, jac=jac if is_exact else "3-point")
        assert found.success and abs(found.fun - offset) < 1e-7, seed


@pytest.mark.parametrize("budget", [1, 2, 10, 30, 100])
def test_minimax_keeps_its_budget_and_reports_the_largest_value(budget):
    values, seen = Counted(lambda x: (x**2).sum(axis=1) * [1, 4]), []
    found = sp.minimax(
        values,
        np.eye(2),
        maxfev=budget,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert found.reason == "budget" and found.nfev == values.calls == budget
    for one in [found, *seen]:
        assert_allclose(one.fun, values(one.x).max())


def test_a_matrix_inequality_that_cannot_hold_is_named():
    never = {"type": "psd", "fun": lambda x: np.eye(2) / 2 - x @ x.T}
    found = sp.minimize(lambda x: x[0, 0], np.eye(2), jac="3-point", constraints=never)
    assert found.reason == "infeasible" and ": constraints[0] fails" in found.message
    assert found.maxcv >= 0.5 - 1e-9


@each_seed
def test_magnons_in_the_basis_of_their_operators(seed):
    hop = np.roll(np.eye(3), 1, 0) * np.exp(0.7j)
    a = np.diag(3.2 + np.random.default_rng(seed).random(3)) - hop - hop.conj().T
    b = 0.5j * (abs(hop) + abs(hop).T) + 0.2 * np.eye(3)
    h = np.block([[a, b], [b.conj(), a.conj()]])
    least = abs(np.linalg.eigvals(np.repeat([1, -1], 3)[:, None] * h)).sum() / 4
    found = sp.minimize(
        lambda t: jnp.trace(t.conj().T @ h @ t).real / 4,
        np.eye(6, dtype=complex),
        jac="jax",
        order="aadag",
    )
    assert found.success and abs(found.fun - least) < 1e-12


@pytest.mark.parametrize("count", [4, 20])
def test_a_stack_of_local_operations_costs_what_a_dict_does(count):
    def local(blocks):
        return jnp.einsum("iab,ij->aibj", blocks, np.eye(count)).reshape(2 * count, -1)

    s = papers.random_start(count, 0, 0.8)
    hidden = local(np.array([papers.random_start(1, seed, 0.5) for seed in range(count)])) @ s

    def loss(blocks):
        return ((local(blocks) @ s @ s.T @ local(blocks).T - hidden @ hidden.T) ** 2).sum()

    names = [f"{at:02}" for at in range(count)]
    of_dict = jax.value_and_grad(lambda x: loss(jnp.stack([x[name] for name in names])))
    as_dict = sp.minimize(jax.jit(of_dict), dict.fromkeys(names, np.eye(2)))
    as_stack = sp.minimize(jax.jit(jax.value_and_grad(loss)), np.stack([np.eye(2)] * count))
    assert as_stack.success and as_stack.fun < 1e-18 and as_stack.nfev <= as_dict.nfev


def test_the_evaluations_of_a_stack_do_not_grow_with_its_length():
    maps = np.array([sp.random(1, seed=seed) for seed in range(1000)])
    m = maps @ maps.mT * np.logspace(-1, 1, 1000)[:, None, None]
    found = sp.minimize(lambda x: ((x * (m @ x)).sum(), 2 * m @ x), np.stack([np.eye(2)] * 1000))
    assert found.success and found.nfev <= 150
    assert_allclose(found.fun, 2 * np.sqrt(np.linalg.det(m)).sum(), rtol=1e-12)
