"""Constrained problems that are costly in one way each: in bounds, in rows, or in each call."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.special
from published_losses import Array, Function

#: The keywords of a `minimize`, which SciPy's and ours both take.
Posed = dict[str, Any]


def portfolio(n: int, seed: int) -> Posed:
    """Markowitz's least risk less return: n weights that sum to 1, each from 0 to 4/n."""
    rng = np.random.default_rng(seed)
    factors, own = rng.normal(size=(n, 10)), rng.uniform(0.5, 2, n)
    returns = rng.normal(size=n)

    def loss(x: Array) -> tuple[float, Array]:
        risk = n * (factors @ (factors.T @ x) / 10 + own * x)
        return x @ (risk / 2 - returns), risk - returns

    whole = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(n)}
    start, bounds = np.full(n, 1 / n), [(0, 4 / n)] * n
    return {"fun": loss, "x0": start, "jac": True, "bounds": bounds, "constraints": [whole]}


def polytope(rows: int, seed: int, n: int = 10) -> Posed:
    """The point nearest to a far one, behind this many random tangent planes of the unit ball."""
    rng = np.random.default_rng(seed)
    far, normals = 3 * rng.normal(size=n), rng.normal(size=(rows, n))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    def loss(x: Array) -> tuple[float, Array]:
        return (x - far) @ (x - far), 2 * (x - far)

    behind = {"type": "ineq", "fun": lambda x: 1 - normals @ x, "jac": lambda x: -normals}
    return {"fun": loss, "x0": np.zeros(n), "jac": True, "constraints": [behind]}


def heralded_cat(floor: float, alpha: float = 2.0) -> tuple[Function, Function]:
    """Mode 0 of X|0⟩, when mode 1 shows three photons (after Yao, Miatto and Quesada, 2022): minus
    the probability of that, and by how much its fidelity with an odd cat is above the floor."""
    pairs = np.arange(30)
    root = np.sqrt(scipy.special.factorial(2 * pairs + 1))
    cat = alpha ** (2 * pairs + 1) / root
    cat /= np.linalg.norm(cat)

    def amplitudes(x: Array) -> Array:
        # The state is exp(a†·B·a†/2)|0⟩ / √|det U|, for a → U·a + V·a†.
        of_q, of_p = (x[:2] + 1j * x[2:]).reshape(2, 2, 2).transpose(1, 0, 2)
        u, v = (of_q - 1j * of_p) / 2, (of_q + 1j * of_p) / 2
        (own, link), (_, other) = jnp.linalg.solve(u.conj().T, v.T)
        terms = jnp.cumprod(jnp.concatenate([jnp.ones(1), own / (2 * pairs[1:])]))
        one, three = link * other / 2, link**3 / 6
        series = one * terms + three * jnp.concatenate([jnp.zeros(1), terms[:-1]])
        return series * root * jnp.sqrt(6 / jnp.abs(jnp.linalg.det(u)))

    def probability(x: Array) -> Array:
        return (jnp.abs(amplitudes(x)) ** 2).sum()

    def margin(x: Array) -> Array:
        return jnp.abs(cat @ amplitudes(x)) ** 2 / probability(x) - floor

    return lambda x: -probability(x), margin
