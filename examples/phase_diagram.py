"""Draws the phase diagram of a φ⁴ field on a ring, from sweeps of a displaced Gaussian state.

Each phase is followed from the side where it is the only one, and the lower energy wins.

pip install . matplotlib && python examples/phase_diagram.py [phase_diagram.svg]
"""

import sys
from typing import Any

import numpy as np
import symparam as sp
from matplotlib.figure import Figure
from numpy.typing import NDArray

SITES = 4
MASSES, COUPLINGS = np.linspace(0.2, -1.2, 29), np.linspace(0.01, 0.1, 10)
HOPPING = 2 * np.eye(SITES) - np.roll(np.eye(SITES), 1, 0) - np.roll(np.eye(SITES), -1, 0)


def energy(v: dict[str, Any], mass2: float, coupling: float) -> tuple[float, dict[str, Any]]:
    """⟨½π² + ½(∇φ)² + ½m²φ² + λφ⁴⟩ for the covariance XXᵀ/2, with its gradient."""
    q, p, mean = v["x"][:SITES], v["x"][SITES:], v["mean"]
    stiffness, spread = HOPPING + mass2 * np.eye(SITES), (q * q).sum(1) / 2
    free = ((p * p).sum() + (q * (stiffness @ q)).sum()) / 4 + mean @ stiffness @ mean / 2
    quartic = coupling * (mean**4 + 6 * mean**2 * spread + 3 * spread**2).sum()
    in_q = stiffness @ q / 2 + 6 * coupling * (mean**2 + spread)[:, None] * q
    in_mean = stiffness @ mean + coupling * (4 * mean**3 + 12 * mean * spread)
    return free + quartic, {"x": np.vstack([in_q, p / 2]), "mean": in_mean}


def sweep(masses: NDArray[Any], coupling: float, mean: float) -> list[sp.Result]:
    start: Any = {"x": np.eye(2 * SITES), "mean": sp.Free(np.full(SITES, mean))}
    results = []
    for mass2 in masses:
        start = sp.minimize(energy, start, (mass2, coupling))
        results.append(start)
    return results


ground = []
for coupling in COUPLINGS:
    down, up = sweep(MASSES, coupling, 0.0), sweep(MASSES[::-1], coupling, 3.0)[::-1]
    assert all(result.success for result in down + up)
    ground.append([min(both, key=lambda own: own.fun) for both in zip(down, up, strict=True)])
field = np.array([[abs(result.x["mean"].mean()) for result in row] for row in ground])

# Random starts find nothing lower on either side of the transition.
first_broken = int(np.argmax(field[1] > 0.1))
for at in (first_broken - 1, first_broken):
    study = sp.minimize(energy, ground[1][at], (MASSES[at], COUPLINGS[1]), restarts=19)
    print(f"m² = {MASSES[at]:.2f}:", [(round(one.fun, 6), one.count) for one in study.minima or []])
    assert np.isclose(study.fun, ground[1][at].fun, rtol=1e-10)

figure = Figure(figsize=(6, 4))
axes = figure.subplots()
figure.colorbar(axes.pcolormesh(MASSES, COUPLINGS, field), label="|⟨φ⟩|")
axes.set(xlabel="m²", ylabel="λ", title="The broken and the symmetric phase of a φ⁴ ring")
path = sys.argv[1] if sys.argv[1:] else "phase_diagram.svg"
figure.savefig(path)
print("written", path)
