"""The same Python losses under `symparam.minimize`, and under cdopt with SciPy's L-BFGS-B."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cdopt
import numpy as np
import scipy.optimize
import symparam as sp
from task import Array

Loss = Callable[[Array], tuple[float, Array]]
BUDGET = 10_000
#: The weights of cdopt's penalty that are tried, over its own choice. The best one counts.
PENALTIES = [1.0, 0.1, 0.01, 10.0]


def distance(a: Array, sigma: Any = 1.0) -> Loss:
    return lambda x: (float((((x - a) / sigma) ** 2).sum()), 2 * (x - a) / sigma**2)


def energy(m: Array) -> Loss:
    return lambda x: (float((x * (m @ x)).sum()), 2 * m @ x)


def regression(x: Array, y: Array) -> Loss:
    return lambda h: (float(((h @ x - y) ** 2).sum()), 2 * (h @ x - y) @ x.T)


def chain(d: int, spacing: float) -> Array:
    """The Hamiltonian of a free field of mass 1 on a grid."""
    springs = (2 * np.eye(d) - np.eye(d, k=1) - np.eye(d, k=-1)) / spacing**2 + np.eye(d)
    return np.block([[springs, np.zeros((d, d))], [np.zeros((d, d)), np.eye(d)]])


def problems() -> Iterator[tuple[str, tuple[int, int], Loss]]:
    rng = np.random.default_rng(0)
    yield "target, d = 10", (10, 10), distance(sp.random(10, seed=0))
    for d, k in [(10, 10), (100, 5)]:
        a = rng.normal(size=(2 * d, 2 * k))
        yield f"nearest, {2 * d}×{2 * k}", (d, k), distance(2 * a / np.linalg.norm(a, 2))
    s = sp.random(20, seed=0)
    yield "trace, d = 20, k = 3", (20, 3), energy(s * np.tile(np.arange(1, 21), 2) @ s.T)
    yield "a field on a grid, d = 30", (30, 30), energy(chain(30, 0.1))
    yield "the same, k = 3", (30, 3), energy(chain(30, 0.1))
    yield "the same, on a ten times finer grid", (30, 3), energy(chain(30, 0.01))
    xxpp = [0, 2, 4, 1, 3, 5]
    ring = sp.repair(np.loadtxt(Path(__file__).parents[2] / "data/esrf.txt"))[np.ix_(xxpp, xxpp)]
    x = rng.normal(size=(6, 50)) * np.c_[[1e-3, 1e-4, 1e-3, 1e-5, 1e-6, 1e-2]]
    yield "a ring's regression in SI units", (3, 3), regression(x, ring @ x)
    x = rng.normal(size=(40, 200)) * np.c_[np.logspace(0, -3, 40)]
    yield "regression, d = 20", (20, 20), regression(x, s @ x)


def defect(x: Array) -> float:
    d, k = len(x) // 2, x.shape[1] // 2
    half = x[:d].T @ x[d:]
    return float(np.abs(half - half.T - np.kron([[0, 1], [-1, 0]], np.eye(k))).max())


def by_cdopt(
    loss: Loss, start: Array, goal: float, penalty: float, budget: int
) -> tuple[int, float]:
    """The evaluations until its iterate, put on the set, reaches the goal; and its defect."""
    manifold = cdopt.manifold_np.symp_stiefel_np(start.shape)
    np.random.seed(0)
    problem = cdopt.core.problem(
        manifold, lambda x: loss(x)[0], lambda x: loss(x)[1], beta="auto", Xinit=start
    )
    problem = cdopt.core.problem(
        manifold,
        lambda x: loss(x)[0],
        lambda x: loss(x)[1],
        beta=penalty * problem.beta,
        Xinit=start,
    )
    calls, reached = 0, budget + 1

    def both(v: Array) -> tuple[float, Array]:
        nonlocal calls
        calls += 1
        return problem.cdf_fun_vec_np(v), problem.cdf_grad_vec_np(v)

    def look(v: Array) -> None:
        nonlocal reached
        x = manifold.Post_process(manifold.v2m(v))
        if defect(x) < 1e-8 and loss(x)[0] <= goal:
            reached = calls
            raise StopIteration

    options = {"maxfun": budget, "maxiter": budget, "ftol": 0, "gtol": 0}
    with np.errstate(all="ignore"):
        found = scipy.optimize.minimize(
            both, manifold.m2v(start), jac=True, method="L-BFGS-B", callback=look, options=options
        )
    return reached, defect(manifold.v2m(found.x))


def table() -> str:
    rows = ["| loss | evaluations | cdopt's | ratio | defect | cdopt's |", "|---" * 6 + "|"]
    for name, (d, k), loss in problems():
        start = np.eye(2 * d)[:, [*range(k), *range(d, d + k)]]
        least = sp.minimize(loss, start).fun
        goal = least * (1 + 1e-10) + 1e-16 * loss(start)[0]
        ours = sp.minimize(loss, start, target_loss=goal)
        assert ours.fun <= goal
        best = by_cdopt(loss, start, goal, PENALTIES[0], BUDGET)
        for penalty in PENALTIES[1:]:
            found = by_cdopt(loss, start, goal, penalty, min(best[0], BUDGET))
            best = found if found[0] < best[0] else best
        over, count = "over " * (best[0] > BUDGET), min(best[0], BUDGET)
        cells = (
            f"{over}{count} | {over}{count / ours.nfev:.1f} | {defect(ours.x):.0e} | {best[1]:.0e}"
        )
        rows.append(f"| {name} | {ours.nfev} | {cells} |")
    return "\n".join(rows)
