"""A ring's one-turn map from beam positions alone, with error bars on its tunes."""

from pathlib import Path
from typing import Any

import numpy as np
import symparam as sp

TURNS, KICKS = 8, 12
#: The resolution of the position monitors, in metres.
RESOLUTION = 5e-6

rng = np.random.default_rng(0)
ring = sp.repair(np.loadtxt(Path(__file__).parents[1] / "data/esrf_transverse.txt"))
# Each kick starts the beam with known x, x', y, y', in metres and radians.
starts = rng.normal(size=(4, KICKS)) * np.c_[[1e-3, 3e-5, 3e-4, 1e-4]]


def positions(one_turn: Any, orbit: Any, turns: int) -> Any:
    """The x and y that the monitors read on each turn, around a closed orbit."""
    after = [np.linalg.matrix_power(one_turn, turn) @ starts for turn in range(1, turns + 1)]
    return np.array(after)[:, ::2] + orbit[:, None]


true_orbit = np.array([2e-4, -1e-4])
seen = positions(ring, true_orbit, TURNS) + RESOLUTION * rng.normal(size=(TURNS, 2, KICKS))


def residuals(unknown: dict[str, Any], turns: int) -> Any:
    return (positions(unknown["map"], unknown["orbit"], turns) - seen[:turns]) / RESOLUTION


# Over many turns a wrong tune can alias the right one, so the fit takes the turns in gradually.
x: dict[str, Any] = {"map": np.diag([-1.0, -1, -1, -1]), "orbit": np.zeros(2)}
for turns in [2, 4, TURNS]:
    start = {"map": x["map"], "orbit": sp.Free(x["orbit"])}
    fit = sp.least_squares(residuals, start, turns, order="xpxp")
    x = fit.x

tunes = sp.normal_form(fit.x["map"], order="xpxp").tunes
errors = fit.error(lambda unknown: sp.normal_form(unknown["map"], order="xpxp").tunes)
truth = sp.normal_form(ring, order="xpxp").tunes
print(f"{fit.message}; χ² = {2 * fit.cost:.0f} for {fit.fun.size} readings")
for plane, tune, error, true in zip("xy", tunes, errors, truth, strict=True):
    print(f"tune {plane} = {tune:.6f} ± {error:.6f}   (true: {true:.6f})")
print(f"closed orbit = {fit.x['orbit'].round(7)} ± {fit.std['orbit'].round(7)} m")
assert fit.success and (abs(tunes - truth) < 4 * errors).all() and (errors < 1e-3).all()
assert (abs(fit.x["orbit"] - true_orbit) < 4 * fit.std["orbit"]).all()
