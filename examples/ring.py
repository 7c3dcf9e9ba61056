"""Repairs the one-turn map of an electron ring with radiation, and keeps its tunes.

pip install . accelerator-toolbox && python examples/ring.py
"""

import at
import numpy as np
import symparam as sp

CELLS = 16

bend = at.Dipole("B", 2.0, np.pi / CELLS)
gap = at.Drift("D", 0.5)
cell = [
    at.Quadrupole("QF", 0.4, 1.1),
    gap,
    bend,
    gap,
    at.Quadrupole("QD", 0.4, -0.9),
    gap,
    bend,
    gap,
]
length = CELLS * sum(element.Length for element in cell)
cavity = at.RFCavity("RF", 0.0, 3e6, 200 * at.constants.clight / length, 200, 3e9)
ring = at.Lattice([cavity, *cell * CELLS], energy=3e9, periodicity=1).enable_6d(copy=True)
ring.set_cavity_phase()

damped, _ = ring.find_m66()
repaired = sp.repair(damped, order="xpxp")
print(f"defect {sp.check(damped).defect:.1e}, then {sp.check(repaired).defect:.1e}")

tunes = sp.normal_form(repaired).tunes
print("tunes", tunes, "and by accelerator-toolbox", wanted := ring.get_tune())
assert sp.check(repaired) and not sp.check(damped)
assert np.allclose(np.cos(2 * np.pi * tunes), np.cos(2 * np.pi * wanted), rtol=0, atol=1e-6)
