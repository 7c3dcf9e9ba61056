"""32 starts of a loss that costs a millisecond, on one process and on two.

The other benchmarks are held to one core, so this runs by itself: python benches/peers/studies.py
"""

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import symparam as sp
from task import Array
from turns import medians

SECONDS = 1e-3
RIPPLES = np.random.default_rng(0).normal(size=(4, 4))


def loss(x: Array) -> tuple[float, Array]:
    """It has several minima, and keeps a core busy for the rest of its time."""
    end = time.process_time() + SECONDS
    phases = 3 * x + RIPPLES
    while time.process_time() < end:
        pass
    return (x * x + np.sin(phases)).sum(), 2 * x + 3 * np.cos(phases)


def minima(workers: int | Callable[..., Any]) -> list[tuple[float, int]]:
    result = sp.minimize(loss, np.eye(4), restarts=31, workers=workers)
    return [(one.fun, one.count) for one in result.minima or []]


def rows(ways: dict[str, int | Callable[..., Any]]) -> list[str]:
    assert all(minima(way) == minima(1) for way in ways.values())
    alone, *times = medians(*(partial(minima, way) for way in [1, *ways.values()]), rounds=5)
    both = zip(ways, times, strict=True)
    return [f"| {name} | {alone:.2f} s | {own:.2f} s | {alone / own:.2f} |" for name, own in both]


if __name__ == "__main__":
    print("| workers | one process | two | ratio |", "|---" * 4 + "|", sep="\n")
    with multiprocessing.Pool(2) as pool:
        print(*rows({"`2`": 2, "`pool.imap`, of a pool that is running": pool.imap}), sep="\n")
    import jax.numpy as jnp

    jnp.zeros(1)
    print(*rows({"`2`, beside JAX, so that each process is spawned": 2}), sep="\n")
    print(f"\n{len(minima(1))} distinct minima")
