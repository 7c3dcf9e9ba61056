"""Whole calls from Python, in units of the dense work that they cannot avoid."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import symparam as sp
from task import Array
from turns import medians

Loss = Callable[[Array], tuple[float, Array]]


def closures(d: int) -> Iterator[tuple[str, Loss]]:
    rng, n = np.random.default_rng(0), 2 * d
    target, x = sp.random(d, seed=0), rng.normal(size=(n, 2 * n))
    m, gram = target * np.tile(np.arange(1, d + 1), 2) @ target.T, x @ x.T

    def quadratic(center: Array, curve: Callable[[Array], Array]) -> Loss:
        def loss(h: Array) -> tuple[float, Array]:
            image = curve(h - center)
            return float(np.vdot(h - center, image)), 2 * image

        return loss

    def quartic(h: Array) -> tuple[float, Array]:
        error = h - target
        cube = error * error * error
        return float(np.vdot(error, error + d * cube)), 2 * error + 4 * d * cube

    yield "a distance", quadratic(target, lambda step: step)
    yield "an energy", quadratic(np.zeros((n, n)), lambda step: m @ step)
    yield "a regression", quadratic(target, lambda step: step @ gram)
    yield "a quartic", quartic


def table() -> str:
    rows = ["| loss | d | evaluations | products for each |", "|---" * 4 + "|"]
    for d in [100, 300]:
        square = np.ones((2 * d, 2 * d))
        for name, loss in closures(d):
            call = partial(sp.minimize, loss, np.eye(2 * d))
            found = call()
            assert found.success
            whole, product = medians(call, lambda: [square @ square for _ in range(10)], rounds=3)  # noqa: B023
            rows.append(
                f"| {name} | {d} | {found.nfev} | {10 * whole / product / found.nfev:.0f} |"
            )
    a = np.random.default_rng(0).normal(size=(6000, 30))
    a *= 2 / np.linalg.norm(a, 2)
    whole, qr = medians(partial(sp.nearest, a), lambda: np.linalg.qr(a[:3000] + 1j * a[3000:]))
    return "\n".join([*rows, "", f"`nearest` of 6000×30 takes {whole / qr:.1f} of NumPy's QRs."])
