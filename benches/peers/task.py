"""What every peer gives the worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

RATE = 1e-3
CHECKED_STEPS = 4


@dataclass
class Task:
    """One way to write a computation."""

    figures: list[float]
    """What it computed, to be compared with symparam's."""
    run: Callable[[int], None]
    """Does the work this many times, and returns when it is done."""


def repeated(work: Callable[[], object]) -> Callable[[int], None]:
    def run(count: int) -> None:
        for _ in range(count):
            work()

    return run


def layer_figures(loss: SupportsFloat, gradients: Sequence[Any]) -> list[float]:
    """The loss, and the squared norms of its gradients in the weights and in the input."""
    of_input, *of_weights = (float((gradient**2).sum()) for gradient in gradients)
    return [float(loss), sum(of_weights), of_input]


def split(flat: Array, d: int) -> list[Array]:
    """v and the four packed blocks."""
    v, blocks = flat.ravel()[:d], flat.ravel()[d:]
    return [v, *np.split(blocks, 4)]


def packed_index(d: int) -> NDArray[np.int64]:
    """For each entry of a symmetric block, its place among the packed numbers."""
    i, j = np.indices((d, d))
    row, column = np.maximum(i, j), np.minimum(i, j)
    return np.asarray(row * (row + 1) // 2 + column, dtype=np.int64)


def leaves(flat: Array, d: int, packed: bool) -> list[Array]:
    """The trainable arrays: packed blocks, or square ones of which the lower triangle counts.

    The first needs a gather and the second trains twice the numbers, so both are tried.
    """
    v, *blocks = split(flat, d)
    return [v, *(block if packed else np.tril(block[packed_index(d)]) for block in blocks)]
