"""`least_squares` by the clock, beside SciPy's on X₀·expm(JS). Both have their defaults."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import published_losses as losses
import scipy.linalg
import scipy.optimize
import symparam as sp
from published_losses import Array, Function
from turns import medians

SEEDS = range(100, 109)


def compiled(function: Function) -> Function:
    jitted = jax.jit(function)
    return lambda x: np.asarray(jitted(x))


def sides(seed: int) -> dict[str, list[Callable[[], scipy.optimize.OptimizeResult]]]:
    """Our fit and SciPy's, for each source of derivatives."""
    residuals, d = losses.turns_residual(2, np.random.default_rng(seed))
    start, zeros = losses.near_identity(d, seed), np.zeros(2 * d * d + d)
    of_matrix, units = compiled(residuals), losses.generators(d)

    def of_coordinates(coordinates: Array) -> Array:
        return residuals(losses.exponential(coordinates, start))

    def in_numpy(coordinates: Array) -> Array:
        return of_matrix(start @ scipy.linalg.expm(units @ coordinates))

    ours = partial(sp.least_squares, of_matrix, start)
    theirs = partial(scipy.optimize.least_squares, x0=zeros)
    return {
        "a compiled Jacobian": [
            partial(ours, jac=compiled(jax.jacfwd(residuals))),
            partial(theirs, compiled(of_coordinates), jac=compiled(jax.jacfwd(of_coordinates))),
        ],
        '`"jax"`; `jax.jacfwd`': [
            partial(sp.least_squares, jax.jit(residuals), start, jac="jax"),
            partial(theirs, compiled(of_coordinates), jac=jax.jacfwd(jax.jit(of_coordinates))),
        ],
        "differences": [ours, partial(theirs, in_numpy)],
    }


def table() -> str:
    found: dict[str, list[list[float]]] = {}
    for seed in SEEDS:
        for name, (ours, theirs) in sides(seed).items():
            mine, other = ours(), theirs()
            assert mine.success and abs(other.cost / mine.cost - 1) < 1e-8, (name, seed)
            times = medians(ours, theirs, rounds=11)
            found.setdefault(name, []).append([mine.nfev, times[0], times[1] / times[0]])
    lines = ["| derivatives | calls | time | SciPy / ours |", "|---" * 4 + "|"]
    for name, rows in found.items():
        calls, time, ratio = np.median(rows, axis=0)
        lines.append(f"| {name} | {calls:.0f} | {1e3 * time:.1f} ms | {ratio:.2f} |")
    return "\n".join(lines)
