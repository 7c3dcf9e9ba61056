"""Williamson's and Bogoliubov's forms of a stack, beside NumPy's Cholesky, `eigh` and solve."""

from functools import partial
from typing import Any

import numpy as np
import symparam as sp
from task import Array
from turns import medians

COUNT = 10_000


def by_colpa(h: Array, form: Any) -> tuple[Array, Array]:
    """The positive frequencies, and all modes."""
    root = np.linalg.cholesky(h)
    adjoint = root.conj().mT
    values, vectors = np.linalg.eigh(adjoint @ form @ root)
    modes = np.linalg.solve(adjoint, vectors * np.sqrt(np.abs(values))[:, None])
    return values[:, h.shape[1] // 2 :], modes


def table() -> str:
    rng, rows = (
        np.random.default_rng(0),
        ["| form | d | a matrix | NumPy / ours |", "|---" * 4 + "|"],
    )
    for name in ["williamson", "bogoliubov"]:
        for d in [2, 4, 8]:
            g: Any = rng.normal(size=(COUNT, 2 * d, 2 * d))
            if name == "williamson":
                form, order = np.kron([[0, 1j], [-1j, 0]], np.eye(d)), "xxpp"
            else:
                form, order = np.diag(np.repeat([1.0, -1], d)), "aadag"
                g = g + 1j * rng.normal(size=g.shape)
            h = g @ g.conj().mT + np.eye(2 * d)
            ours, theirs = partial(getattr(sp, name), h, order=order), partial(by_colpa, h, form)
            found = ours()
            assert np.allclose(found.nu if name == "williamson" else found.energies, theirs()[0])
            mine, other = medians(ours, theirs)
            rows.append(f"| `{name}` | {d} | {1e6 * mine / COUNT:.1f} µs | {other / mine:.1f} |")
    return "\n".join(rows)
