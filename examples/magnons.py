"""Plots the magnon dispersion of a honeycomb antiferromagnet in a field, from one call on a stack.

pip install . matplotlib && python examples/magnons.py [magnons.svg]
"""

import sys

import numpy as np
import symparam as sp
from matplotlib.figure import Figure

ANISOTROPY, FIELD = 0.05, 0.2
#: From a site to its three neighbours.
BONDS = np.array([[1, 0], [-0.5, 0.75**0.5], [-0.5, -(0.75**0.5)]])
CORNERS = np.array([[0, 0], [1, 3**-0.5], [1, 0], [0, 0]]) * 2 * np.pi / 3

distances = np.r_[0, np.cumsum(np.linalg.norm(np.diff(CORNERS, axis=0), axis=1))]
way = np.linspace(0, distances[-1], 1000)
k = np.column_stack([np.interp(way, distances, axis) for axis in CORNERS.T])
coupling = np.exp(1j * k @ BONDS.T).sum(1)

# In units of JS, and in the basis a(k), b(k), a†(−k), b†(−k) of the two sublattices.
h = np.zeros((len(k), 4, 4), complex)
h[:] = np.diag(3 + ANISOTROPY + FIELD * np.array([1, -1, 1, -1]))
h[:, 0, 3] = h[:, 2, 1] = coupling
h[:, 3, 0] = h[:, 1, 2] = coupling.conj()

energies = sp.bogoliubov(h).energies
exact = np.sqrt((3 + ANISOTROPY) ** 2 - np.abs(coupling) ** 2)[:, None] + [-FIELD, FIELD]
print(f"the gap is {energies.min():.6f}, and the error {np.abs(energies - exact).max():.0e}")
assert np.allclose(energies, exact, rtol=0, atol=1e-12)

figure = Figure(figsize=(6, 4))
axes = figure.subplots()
axes.plot(way, energies)
axes.set_xticks(distances, ["Γ", "K", "M", "Γ"])
axes.set(ylabel="energy / JS", ylim=0, title="Magnons of a honeycomb antiferromagnet in a field")
path = sys.argv[1] if sys.argv[1:] else "magnons.svg"
figure.savefig(path)
print("written", path)
