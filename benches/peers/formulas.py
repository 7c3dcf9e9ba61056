"""The layer, the network and Adam as pure functions, for PyTorch and JAX alike.

`xp` is the library's array namespace.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from task import RATE, Array, packed_index

Tensor = Any
Loss = Callable[[list[Tensor]], Tensor]
State = tuple[list[Tensor], list[Tensor], list[Tensor], Tensor]
"""The weights, Adam's two moments, and the steps taken."""

LAYERS, WIDTH, SHEARS = 6, 30, 6


def symmetric(xp: ModuleType, w: Tensor, d: int) -> Tensor:
    return w[packed_index(d)] if w.ndim == 1 else xp.tril(w) + xp.tril(w, -1).T


def layer(xp: ModuleType, weights: list[Tensor]) -> Tensor:
    """Σy², of the input and then the paper's parameters."""
    x, v, *blocks = weights
    d = len(v)
    s1, s2, s3, s4 = (symmetric(xp, w, d) for w in blocks)
    q, p = x[:, :d], x[:, d:]
    q = q + p @ s1
    p = p + q @ s2
    q = q + p @ s3
    p = p + q @ s4
    q = q + p * v
    return (q * q).sum() + (p * p).sum()


def network_leaves(net: Array, linear: Array, d: int, packed: bool) -> list[Array]:
    """Kᵀ, a and b of each gradient shear, the blocks of the linear shears, and the bias."""
    shears = net.reshape(LAYERS, d + 2, WIDTH)
    blocks = np.split(linear.ravel()[: -2 * d], SHEARS)
    return [
        *(part for shear in shears for part in (shear[:d], shear[d], shear[d + 1])),
        *(block if packed else np.tril(block[packed_index(d)]) for block in blocks),
        linear.ravel()[-2 * d :],
    ]


def network(xp: ModuleType, x: Tensor, y: Tensor, weights: list[Tensor]) -> Tensor:
    """The mean square error of a config's default model."""
    d = x.shape[1] // 2
    q, p = x[:, :d], x[:, d:]
    for first in range(0, 3 * LAYERS, 3):
        k, a, b = weights[first : first + 3]
        q, p = p + (xp.tanh(q @ k + b) * a) @ k.T, q
    for block in weights[3 * LAYERS : -1]:
        q, p = p, q + p @ symmetric(xp, block, d)
    return ((xp.hstack([q, p]) + weights[-1] - y) ** 2).mean()


def adam(xp: ModuleType, state: State, gradients: list[Tensor]) -> State:
    weights, first, second, steps = state
    steps = steps + 1
    first = [0.9 * m + 0.1 * g for m, g in zip(first, gradients, strict=True)]
    second = [0.999 * s + 0.001 * g * g for s, g in zip(second, gradients, strict=True)]
    rate, correction = RATE / (1 - 0.9**steps), 1 / (1 - 0.999**steps)
    weights = [
        w - rate * m / (xp.sqrt(s * correction) + 1e-8)
        for w, m, s in zip(weights, first, second, strict=True)
    ]
    return weights, first, second, steps
