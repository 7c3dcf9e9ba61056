"""A stack of 2×2 matrices as one variable, with a quadratic loss each, against its length."""

from functools import partial

import numpy as np
import symparam as sp
from task import Array
from turns import medians

COUNTS = [200, 2_000, 20_000]


def solve(m: Array) -> sp.Result:
    start = np.broadcast_to(np.eye(2), m.shape)
    return sp.minimize(lambda x: ((x * (m @ x)).sum(), 2 * m @ x), start)


def table() -> str:
    roots = np.random.default_rng(0).normal(size=(max(COUNTS), 2, 2))
    stacks = [(roots @ roots.mT + np.eye(2) / 2)[:count] for count in COUNTS]
    times = medians(*(partial(solve, m) for m in stacks), rounds=3)
    rows = [f"| matrices | evaluations | time | / that of {COUNTS[0]} |", "|---" * 4 + "|"]
    for m, time in zip(stacks, times, strict=True):
        found, least = solve(m), 2 * np.sqrt(np.linalg.det(m)).sum()
        assert found.success and abs(found.fun / least - 1) < 1e-12
        rows.append(f"| {len(m):,} | {found.nfev} | {1e3 * time:,.0f} ms | {time / times[0]:.1f} |")
    return "\n".join(rows)
