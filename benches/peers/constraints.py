"""Constraints beside SciPy's SLSQP: many bounds, many rows, and the calls of a costly one."""

import time
from collections.abc import Callable
from functools import partial

import constrained_problems as problems
import jax
import numpy as np
import published_losses as losses
import scipy.optimize
import symparam as sp
from constrained_problems import Posed
from published_losses import Array, Function
from turns import medians

#: SLSQP's own default stops at six digits, where ours goes on to all of them.
ACCURATE = {"ftol": 1e-12, "maxiter": 5000}
#: It is given up once it has taken this many times as long as ours.
PATIENCE = 50


def ours(posed: Posed) -> sp.Result:
    own: Posed = posed | {"x0": sp.Free(posed["x0"])}
    return sp.minimize(**own)


def race(name: str, posed: Posed) -> str:
    """SLSQP has its default tolerance, at which it is quickest. Our loss must be as low."""
    mine, (seconds,) = ours(posed), medians(partial(ours, posed), rounds=3)
    start = time.perf_counter()

    def give_up(x: Array) -> None:
        if time.perf_counter() - start > PATIENCE * seconds:
            raise StopIteration

    options = {"maxiter": 5000}
    theirs = scipy.optimize.minimize(**posed, method="SLSQP", callback=give_up, options=options)
    ratio = (time.perf_counter() - start) / seconds
    assert mine.success and (theirs.success or ratio > PATIENCE), (name, mine, theirs)
    assert mine.fun <= theirs.fun + 1e-6 * abs(mine.fun), (name, mine, theirs)
    shown = f"{ratio:.1f}" if theirs.success else f"over {PATIENCE}"
    return f"| {name} | {mine.nfev} | {1e3 * seconds:,.0f} ms | {shown} |"


class Counted:
    def __init__(self, function: Function) -> None:
        self.function, self.calls = function, 0

    def __call__(self, x: Array) -> Array:
        self.calls += 1
        return np.asarray(self.function(x))


def cat_calls(floor: float) -> Callable[[Array], list[tuple[float, int, int]]]:
    """From a start to each side's loss (NaN if it fails), and its calls of the constraint."""
    loss, margin = problems.heralded_cat(floor)

    def compiled(chart: Function) -> list[Function]:
        def of_loss(x: Array, start: Array) -> Array:
            return loss(chart(x, start))

        def of_margin(x: Array, start: Array) -> Array:
            return margin(chart(x, start))

        all_three: list[Function] = [jax.value_and_grad(of_loss), of_margin, jax.grad(of_margin)]
        return [jax.jit(function) for function in all_three]

    plain, exponential = compiled(lambda x, start: x), compiled(losses.exponential)

    def run(solve: Function, functions: list[Function], start: Array) -> tuple[float, int, int]:
        both, values, jacobians = (partial(function, start=start) for function in functions)
        fun, jac = Counted(values), Counted(jacobians)
        constraint = {"type": "ineq", "fun": fun, "jac": jac}
        found = solve(lambda x: tuple(map(np.asarray, both(x))), constraints=[constraint])
        return found.fun if found.success else np.nan, fun.calls, jac.calls

    by_slsqp = partial(
        scipy.optimize.minimize, x0=np.zeros(10), jac=True, method="SLSQP", options=ACCURATE
    )
    return lambda start: [
        run(partial(sp.minimize, x0=start), plain, start),
        run(by_slsqp, exponential, start),
    ]


def table() -> str:
    lines = ["| problem | evaluations | time | SLSQP / ours |", "|---" * 4 + "|"]
    for n in [100, 300, 1000]:
        lines.append(race(f"bounds and a sum, {n:,} numbers", problems.portfolio(n, 0)))
    for rows in [1_000, 10_000, 100_000]:
        lines.append(race(f"{rows:,} constraints, 10 numbers", problems.polytope(rows, 0)))

    calls = cat_calls(0.99)
    runs = np.array([calls(losses.near_identity(2, seed, 0.5)) for seed in range(40)])
    arrived = runs[..., 0] <= np.nanmedian(runs[:, 0, 0]) + 1e-8
    both = runs[arrived.all(axis=1)]
    lines += ["", "| | arrives from 40 starts | values | Jacobians |", "|---" * 4 + "|"]
    for side, name in enumerate(["ours", "SLSQP"]):
        _, values, jacobians = np.median(both[:, side], axis=0)
        lines.append(f"| {name} | {arrived[:, side].sum()} | {values:.0f} | {jacobians:.0f} |")
    return "\n".join(lines)
