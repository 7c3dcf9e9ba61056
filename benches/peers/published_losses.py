"""Losses as the field's papers pose them, in JAX and in xxpp order. They need float64."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
import scipy.linalg as sl

Array = Any
Rng = np.random.Generator
Function = Callable[..., Array]
#: A loss or its residuals, and the d of its matrix.
Problem = tuple[Function, int]


def J(d: int) -> Array:
    return np.kron([[0, 1], [-1, 0]], np.eye(d))


def passive(d: int, rng: Rng) -> Array:
    q = np.linalg.qr(rng.standard_normal((d, d)) + 1j * rng.standard_normal((d, d)))[0]
    return np.block([[q.real, -q.imag], [q.imag, q.real]])


def generic(d: int, rng: Rng, squeeze: float = 1.0) -> Array:
    z = np.exp(rng.uniform(0, squeeze, d))
    return passive(d, rng) @ np.diag(np.r_[z, 1 / z]) @ passive(d, rng)


def near_identity(d: int, seed: int, size: float = 0.1) -> Array:
    """A random start near the identity."""
    s = np.random.default_rng(100 + seed).standard_normal((2 * d, 2 * d))
    return sl.expm(J(d) @ (s + s.T) * size / np.sqrt(2 * d))


def generators(d: int) -> Array:
    """J·S for an orthonormal basis of the symmetric S, along the last axis."""
    rows, columns = np.tril_indices(2 * d)
    halves = np.zeros((len(rows), 2 * d, 2 * d))
    halves[np.arange(len(rows)), rows, columns] = np.where(rows == columns, 0.5, 0.5**0.5)
    return np.moveaxis(J(d) @ (halves + halves.mT), 0, -1)


def exponential(coordinates: Array, start: Array) -> Array:
    """X₀·expm(JS), the chart in which SciPy gets these problems."""
    return start @ jax.scipy.linalg.expm(generators(len(start) // 2) @ coordinates)


def modes(indices: Array, d: int) -> Array:
    return np.r_[indices, d + np.asarray(indices)]


def spectrum(v: Array) -> Array:
    """The symplectic eigenvalues, each twice."""
    root = jnp.linalg.cholesky(v)
    k = root.T @ J(len(v) // 2) @ root
    return jnp.sqrt(jnp.linalg.eigvalsh(k.T @ k))


def entropy(v: Array) -> Array:
    nu = jnp.maximum(spectrum(v), 1 + 1e-14)
    return ((nu + 1) / 2 * jnp.log((nu + 1) / 2) - (nu - 1) / 2 * jnp.log((nu - 1) / 2)).sum() / 2


def renyi(v: Array) -> Array:
    return jnp.linalg.slogdet(v)[1] / 2


def purified(width: int, gap: int, mass: float = 0.1, sites: int = 100) -> Array:
    """Two intervals of a Klein-Gordon chain's vacuum, and ancillas that make their state pure."""
    k = 2 * np.pi * np.arange(sites) / sites
    omega, at = (
        np.sqrt(mass**2 + 4 * np.sin(k / 2) ** 2),
        np.r_[:width, width + gap : 2 * width + gap],
    )
    wave = np.cos(k * (at[:, None] - at)[..., None])
    qq, pp, n = (wave / omega).mean(-1), (wave * omega).mean(-1), 2 * width
    root = np.linalg.cholesky(qq)
    square, u = np.linalg.eigh(root.T @ pp @ root)
    nu = np.sqrt(np.maximum(square, 1))
    a = root @ u / np.sqrt(nu)
    c, s, lift = (
        np.diag(nu),
        np.diag(np.sqrt(nu**2 - 1)),
        sl.block_diag(a, np.eye(n), np.linalg.inv(a).T, np.eye(n)),
    )
    return lift @ sl.block_diag(np.block([[c, s], [s, c]]), np.block([[c, -s], [-s, c]])) @ lift.T


def on_ancillas(x: Array) -> Array:
    n = len(x) // 2
    at = modes(np.arange(n, 2 * n), 2 * n)
    return jnp.eye(4 * n).at[np.ix_(at, at)].set(x)


def purification(width: int, gap: int, measure: Function = entropy, mass: float = 0.1) -> Problem:
    """The entanglement of purification (Windt, Jahn, Eisert, Hackl 2021).

    The loss is flat along half of the group.
    """
    v, n = purified(width, gap, mass), 2 * width
    half = modes(np.r_[:width, n : n + width], 2 * n)
    return lambda x: measure(on_ancillas(x)[half] @ v @ on_ancillas(x)[half].T), n


def complexity(width: int, gap: int, mass: float = 0.1) -> Problem:
    """The squared complexity of purification (Camargo and others, 2021)."""
    v = purified(width, gap, mass)
    return (
        lambda x: (
            (jnp.log(jnp.linalg.eigvalsh(on_ancillas(x) @ v @ on_ancillas(x).T)) ** 2).sum() / 8
        ),
        2 * width,
    )


def fidelity(d: int, rng: Rng) -> Problem:
    """One minus the overlap of the state X|0⟩ with a mixed Gaussian state."""
    s = generic(d, rng)
    w = s @ np.diag(np.tile(rng.uniform(1.05, 1.5, d), 2)) @ s.T
    return lambda x: 1 - jnp.exp(-jnp.linalg.slogdet((x @ x.T + w) / 2)[1] / 2), d


def emittance_exchange(rng: Rng) -> Problem:
    """A coupled beam's vertical emittance. Its least is the smaller mode's (Kim 2003)."""
    s, plane = generic(2, rng), modes([1], 2)
    sigma = s @ np.diag([30.0, 0.4, 30, 0.4]) @ s.T
    return lambda x: jnp.sqrt(jnp.linalg.det(x[plane] @ sigma @ x[plane].T)), 2


def quartic(d: int, rng: Rng) -> Problem:
    """The Gaussian energy of a disordered φ⁴ chain."""
    ring = 2 * np.eye(d) - np.roll(np.eye(d), 1, 0) - np.roll(np.eye(d), -1, 0)
    m = sl.block_diag(100 * ring + np.diag(rng.uniform(0.1, 2, d)), np.eye(d))
    return lambda x: (x * (m @ x)).sum() / 4 + (((x[:d] ** 2).sum(1) / 2) ** 2).sum(), d


def homodyne(d: int, rng: Rng, shots: int = 400) -> Problem:
    """The likelihood of a pure state under homodyne variances along random quadratures."""
    s, u = generic(d, rng), rng.standard_normal((12 * d * d, 2 * d))
    seen = ((u @ s) ** 2).sum(1) * rng.chisquare(shots, len(u)) / shots
    return lambda x: (jnp.log(var := ((u @ x) ** 2).sum(1)) + seen / var).mean(), d


def largest_eigenvalue(rng: Rng) -> Problem:
    """The largest eigenvalue of XᵀMX. It has a kink at its minimum, 5."""
    s = generic(3, rng)
    m = s.T @ np.diag([1.0, 2, 5, 1, 2, 5]) @ s
    return lambda x: jnp.linalg.eigvalsh(x.T @ m @ x)[-1], 3


def covariance_residual(d: int, rng: Rng) -> Problem:
    """X·V·Xᵀ − W, which can be zero."""
    s, h = generic(d, rng, 1.5), generic(d, rng)
    v = s @ np.diag(np.tile(rng.uniform(1, 3, d), 2)) @ s.T
    return lambda x: (x @ v @ x.T - h @ v @ h.T).ravel(), d


def error_bar_residual(d: int, rng: Rng) -> Problem:
    """(X − A)/σ, with an error bar of one per cent for each entry."""
    h = generic(d, rng, 2.0)
    sigma = 0.01 * abs(h) + 1e-4
    a = h + sigma * rng.standard_normal(h.shape)
    return lambda x: ((x - a) / sigma).ravel(), d


def turns_residual(d: int, rng: Rng, turns: int = 5) -> Problem:
    """Positions alone, seen for a few turns, as beam position monitors give them."""
    s, phase = generic(d, rng, 0.5), np.diag(2 * np.pi * rng.uniform(0.01, 0.06, d))
    h = (
        s
        @ np.block([[sl.cosm(phase), sl.sinm(phase)], [-sl.sinm(phase), sl.cosm(phase)]])
        @ np.linalg.inv(s)
    )
    z = rng.standard_normal((2 * d, 20))

    def track(x: Array) -> Array:
        return jnp.stack([(jnp.linalg.matrix_power(x, t) @ z)[:d] for t in range(1, turns + 1)])

    seen = track(h) + 1e-3 * rng.standard_normal((turns, d, 20))
    return lambda x: (track(x) - seen).ravel(), d


def squared(problem: Problem) -> Problem:
    residual, d = problem
    return lambda x: (residual(x) ** 2).sum(), d


def bose_hubbard(sites: int, rng: Rng, hopping: float = 1.0, repulsion: float = 0.5) -> Function:
    """The energy of a Gaussian state X|0⟩ displaced by `mean` (Guaita and others, 2019)."""
    ring = np.roll(np.eye(sites), 1, 0) + np.roll(np.eye(sites), -1, 0)
    one_body = -hopping * ring - np.diag(rng.uniform(0, 0.5, sites))

    def energy(x: Array, mean: Array) -> Array:
        rows, alpha = (
            (x[:sites] + 1j * x[sites:]) / 2,
            (mean[:sites] + 1j * mean[sites:]) / np.sqrt(2),
        )
        n, m = rows.conj() @ rows.T - np.eye(sites) / 2, (rows * rows).sum(1)
        a, k = (alpha * alpha.conj()).real, jnp.diag(n).real
        pairs = a**2 + 4 * a * k + 2 * (alpha.conj() ** 2 * m).real + 2 * k**2 + (m * m.conj()).real
        return (
            one_body * (n + jnp.outer(alpha.conj(), alpha))
        ).sum().real + repulsion / 2 * pairs.sum()

    return energy


def two_arcs(rng: Rng) -> tuple[Function, list[Array]]:
    """The residual of particles through two unknown maps, with a known sextupole between them."""
    z, truth = 0.3 * rng.standard_normal((4, 60)), [generic(2, rng, 0.3) for _ in "ab"]

    def track(first: Array, second: Array) -> Array:
        x, y, px, py = first @ z
        return second @ jnp.stack([x, y, px - (x * x - y * y) / 2, py + x * y])

    seen = track(*truth)
    return lambda first, second: (track(first, second) - seen).ravel(), truth


def passive_entanglement(d: int, rng: Rng) -> tuple[Function, float]:
    """The least symplectic eigenvalue of two modes' partial transpose.

    Over passive X it is √(λ₁λ₂) (Wolf, Eisert, Plenio 2003).
    """
    s, pair = generic(d, rng), modes([0, 1], d)
    v, flip = s @ np.diag(np.tile(rng.uniform(1, 1.3, d), 2)) @ s.T, np.diag([1.0, 1, 1, -1])
    return lambda x: spectrum(flip @ x[pair] @ v @ x[pair].T @ flip)[:2].mean(), np.sqrt(
        np.linalg.eigvalsh(v)[:2].prod()
    )


def phase_sensing(d: int, photons: float) -> tuple[Function, Function]:
    """Minus the Fisher information of a phase on mode 1, and the photons left over.

    The optimum is −8N(N + 1) (Monras 2006).
    """
    one = modes([0], d)
    return (
        lambda x: 1 - ((x[one] @ x[one].T) ** 2).sum() / 2,
        lambda x: photons - ((x * x).sum() - 2 * d) / 4,
    )


def published(seed: int) -> dict[str, Problem]:
    """The losses of one matrix that the benchmark minimizes."""

    def rng() -> Rng:
        return np.random.default_rng(seed)

    return {
        "purification, 2 + 2": purification(2, 2),
        "purification, 3 + 3": purification(3, 2),
        "purification, 4 + 4": purification(4, 3),
        "the same, Rényi": purification(4, 3, renyi),
        "complexity": complexity(2, 2),
        "fidelity": fidelity(4, rng()),
        "emittance exchange": emittance_exchange(rng()),
        "quartic": quartic(8, rng()),
        "homodyne": homodyne(3, rng()),
        "covariance": squared(covariance_residual(4, rng())),
        "turns": squared(turns_residual(2, rng())),
        "largest eigenvalue": largest_eigenvalue(rng()),
    }
