"""Losses from the field's papers under `minimize`, and under SciPy's BFGS on X₀·expm(JS)."""

import jax
import numpy as np
import published_losses as losses
import scipy.optimize
import symparam as sp
from published_losses import Function
from task import Array

SEEDS = range(100, 109)
#: A run has arrived when its loss is this near the least that either side has found.
NEAR = 1e-8


def recorded(loss: Function, values: list[float]) -> Function:
    both = jax.jit(jax.value_and_grad(loss))

    def evaluate(x: Array) -> tuple[float, Array]:
        value, gradient = both(x)
        values.append(float(value))
        return float(value), np.asarray(gradient)

    return evaluate


def by_scipy(loss: Function, x0: Array) -> list[float]:
    """The loss at each evaluation, until BFGS can gain no more. S has orthonormal coordinates."""
    values: list[float] = []
    with np.errstate(all="ignore"):
        scipy.optimize.minimize(
            recorded(lambda coordinates: loss(losses.exponential(coordinates, x0)), values),
            np.zeros(len(x0) * (len(x0) + 1) // 2),
            jac=True,
            method="BFGS",
            options={"gtol": 1e-12, "maxiter": 10_000},
        )
    return values


def arrival(values: list[float], least: float) -> float:
    near = (count for count, value in enumerate(values, 1) if value - least <= NEAR * max(least, 1))
    return next(near, np.inf)


def table() -> str:
    found: dict[str, list[list[float]]] = {}
    missed = 0
    for seed in SEEDS:
        for name, (loss, d) in losses.published(seed).items():
            x0, ours = losses.near_identity(d, seed), list[float]()
            result = sp.minimize(recorded(loss, ours), x0, seed=seed)
            theirs = by_scipy(loss, x0)
            least = min(result.fun, np.nanmin(theirs))
            assert result.success and result.fun - least <= NEAR, (name, seed, result)
            missed += arrival(theirs, least) == np.inf
            size = float(np.linalg.norm(result.x, 2))
            row = [arrival(ours, least), arrival(theirs, least), result.nfev, len(theirs), size]
            found.setdefault(name, []).append(row)
    lines = [
        "| loss | ours | SciPy's | ratio | ours to the end | SciPy's | largest ‖X‖₂ |",
        "|---" * 7 + "|",
    ]
    ratios = []
    for name, rows in found.items():
        mine, other, whole, their_whole, _ = np.median(rows, axis=0)
        ratios.append(mine / other)
        cells = f"{mine:.0f} | {other:.0f} | {mine / other:.2f} | {whole:.0f} | {their_whole:.0f}"
        lines.append(f"| {name} | {cells} | {max(row[4] for row in rows):.1f} |")
    mean = f"Geometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}."
    return "\n".join([*lines, "", f"{mean} All our runs arrive; of SciPy's, {missed} do not."])
