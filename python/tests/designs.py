"""Experiments whose errors are known from the formulas of a linear fit, or from repeating them."""

from pathlib import Path

import numpy as np
import symparam as sp
from scipy.linalg import expm
from support import form, twiss

RING = twiss(0.31, 30, -1.2)


def turns(h, count):
    z, power = np.array([[1e-3], [0]], dtype=h.dtype), h
    while z.shape[1] < count:
        z, power = np.hstack([z, power @ z]), power @ power
    return z[:, :count]


def many_turns(count, seed=0):
    """The residuals of one particle in RING at 10% noise, and their Jacobian by complex steps."""
    sigma = np.array([[1e-4], [1e-4 / 30]])
    seen = turns(RING, count) + sigma * np.random.default_rng(seed).normal(size=(2, count))

    def residuals(h):
        return (turns(h, count) - seen) / sigma

    def jacobian(h):
        units = np.eye(4).reshape(4, 2, 2)
        columns = [residuals(h + 1e-30j * unit).imag.ravel() * 1e30 for unit in units]
        return np.stack(columns, 1).reshape(-1, 2, 2)

    return residuals, jacobian


def decay(seed, dtype=np.float64):
    """a·exp(b − ct), in which the data determine c and a·exp(b), and neither a nor b."""
    t = np.linspace(0, 1, 20)
    seen = 2 * np.exp(-3 * t) + 0.01 * np.random.default_rng(seed).normal(size=20)

    def residuals(v):
        return dtype(v[0] * np.exp(dtype(v[1] - v[2] * t)) - seen) / 0.01

    def jacobian(v):
        falling = np.exp(dtype(v[1] - v[2] * t))
        return dtype([falling, v[0] * falling, -v[0] * t * falling]).T / 0.01

    return residuals, jacobian


#: A one-turn map in SI units and xpxp order, and the sizes of a beam in it.
STORAGE_RING = sp.repair(np.loadtxt(Path(__file__).parents[2] / "data" / "esrf_transverse.txt"))
BEAM = np.c_[[1e-3, 3e-5, 3e-4, 1e-4]]


def _spikes(shape, share, rng):
    return (rng.random(shape) < share) * 2e-3 * rng.normal(size=shape)


def spiked_ring(seed, share=0.05):
    """Positions of 20 particles over six turns, of which some are spikes of bad monitors. Returns
    the residuals in error bars, a start 2% off, the true map, and the spikes in error bars."""
    rng, bar = np.random.default_rng(seed), 5e-6
    beam = BEAM * rng.normal(size=(4, 20))

    def positions(h):
        return np.ravel([(np.linalg.matrix_power(h, turn) @ beam)[::2] for turn in range(1, 7)])

    spikes = _spikes(240, share, rng)
    seen = positions(STORAGE_RING) + bar * rng.normal(size=240) + spikes
    units, s = np.diag([6, 1 / 6, 1.7, 1 / 1.7]), rng.normal(size=(4, 4))
    off = units @ expm(0.01 * form(2, "xpxp") @ (s + s.T)) @ np.linalg.inv(units)
    return (lambda h: (positions(h) - seen) / bar), STORAGE_RING @ off, STORAGE_RING, spikes / bar


def spiked_pairs(seed, count):
    """Inputs and outputs of that ring, with a noise of 1e-6; the map; and the outputs' spikes."""
    rng = np.random.default_rng(seed)
    x, spikes = BEAM * rng.normal(size=(4, count)), _spikes((4, count), 0.05, rng)
    return x, STORAGE_RING @ x + 1e-6 * rng.normal(size=x.shape) + spikes, STORAGE_RING, spikes


def steps(h, order="xxpp"):
    """A basis of the changes of h along the group."""
    n, (rows, columns) = len(h), np.triu_indices(len(h))
    units = np.eye(n * n).reshape(n, n, n, n)[rows, columns]
    return h @ form(n // 2, order) @ (units + units.transpose(0, 2, 1))


def linear_error(h, jacobian, function, order="xxpp", step=1e-6):
    """√diag(G·(JᵀJ)⁻¹·Gᵀ), by a QR of J and central differences of the function for G."""
    basis = steps(h, order)
    r = np.linalg.qr(np.tensordot(jacobian, basis, ([1, 2], [1, 2])), mode="r")
    moved = [
        [function(h @ expm(by * np.linalg.solve(h, one))) for one in basis] for by in (step, -step)
    ]
    slopes = (np.array(moved[0]) - moved[1]).reshape(len(basis), -1) / (2 * step)
    return np.linalg.norm(np.linalg.solve(r.T, slopes), axis=0)
