"""Problems as papers pose them, in xxpp order and with a vacuum of covariance I.

Those in JAX need float64, which the caller enables.
"""

import itertools

import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize
from support import form


def random_start(d, seed, size=0.3):
    a = np.random.default_rng(seed).normal(size=(2 * d, 2 * d))
    return scipy.linalg.expm(form(d) @ (a + a.T) * size / np.sqrt(2 * d))


def entropy(nu):
    """That of one mode with the symplectic eigenvalue ν, in nats."""
    photons = (nu - 1) / 2
    return (photons + 1) * jnp.log(photons + 1) - photons * jnp.log(photons)


def discord():
    """The entropy of mode A after a pure Gaussian measurement of mode B, and its infimum.

    This is the term of Gaussian discord that takes a search (Adesso and Datta, 2010). For this
    state the best measurement is homodyne, so the infimum lies at infinite squeezing. It leaves
    A with the covariance diag(a − c²/b, a), where c is the larger correlation.
    """
    a, b, correlations = 3.0, 2.0, np.diag([1.5, -0.3])

    def loss(x):
        learned = correlations @ jnp.linalg.solve(b * np.eye(2) + x @ x.T, correlations)
        return entropy(jnp.sqrt(jnp.linalg.det(a * np.eye(2) - learned)))

    return loss, float(entropy(np.sqrt(a * (a - correlations[0, 0] ** 2 / b))))


def formation():
    """The entanglement of a pure state XXᵀ, the eigenvalues of V − XXᵀ, and the least entanglement
    for which none of them is negative.

    That is the Gaussian entanglement of formation of V (Wolf, Giedke, Krüger, Werner and Cirac,
    2004). It has a closed form for a symmetric V (Giedke, Wolf, Krüger, Werner and Cirac, 2003).
    Two of the eigenvalues vanish at the optimum.
    """
    variance, of_x, of_p = 2.0, 1.6, -1.3
    v = variance * np.eye(4) + np.kron(np.diag([of_x, of_p]), [[0, 1], [1, 0]])
    epr = np.sqrt((variance - of_x) * (variance + of_p))

    def loss(x):
        first_mode = x[::2]
        return entropy(jnp.sqrt(jnp.linalg.det(first_mode @ first_mode.T)))

    def slack(x):
        return jnp.linalg.eigvalsh(v - x @ x.T)

    return loss, slack, float(entropy((epr + 1 / epr) / 2))


def shortest_vector(basis):
    """The integers n ≠ 0 with the least |basis·n| in the plane, by Lagrange's reduction."""
    gram, (short, other) = basis.T @ basis, np.eye(2)
    while True:
        other = other - np.round(short @ gram @ other / (short @ gram @ short)) * short
        if not other @ gram @ other < short @ gram @ short:
            return short
        short, other = other, short


def gkp():
    """Minus the squared length of the shortest vector of X·Z², with its gradient; and its minimum.

    That length sets the distance of a GKP code of one mode (Harrington and Preskill, 2001). The
    hexagonal lattice is best, and there three vectors tie, so the minimum is a kink.
    """

    def loss(x):
        n = shortest_vector(x)
        vector = x @ n
        return -vector @ vector, -2 * np.outer(vector, n)

    return loss, -2 / np.sqrt(3)


def waves(d=32, k=3):
    """The error of a symplectic encoder on snapshots, 100 snapshots of a pulse, and a start.

    X is 2d×2k, as the linear layer of a symplectic autoencoder (Brantner and Kraus, 2023).
    """
    offset = (np.linspace(0, 1, d)[:, None] - np.linspace(0.2, 0.8, 100)) / 0.15
    pulse = np.exp(-(offset**2))

    def loss(x, snapshots):
        inverse = form(k).T @ x.T @ form(d)
        return ((snapshots - x @ (inverse @ snapshots)) ** 2).sum()

    return loss, np.vstack([pulse, offset * pulse]), np.eye(2 * d)[:, np.r_[:k, d : d + k]]


def gkp_of_two_modes():
    """The same for X·Z⁴, where D₄ is best (Conway and Sloane, in Buser and Sarnak, 1994)."""
    candidates = np.array(list(itertools.product(range(-2, 3), repeat=4)))[:312].T

    def loss(x):
        # Pairwise reduction leaves the shortest vector among the small combinations.
        basis = np.eye(4)
        for i, j in list(itertools.permutations(range(4), 2)) * 6:
            a, b = x @ basis[:, i], x @ basis[:, j]
            basis[:, j] -= np.round(a @ b / (a @ a)) * basis[:, i]
        integers = basis @ candidates
        n = integers[:, ((x @ integers) ** 2).sum(0).argmin()]
        return -((x @ n) ** 2).sum(), -2 * np.outer(x @ n, n)

    return loss, -np.sqrt(2)


class Ring:
    """A φ⁴ field on a ring of six sites, in a displaced Gaussian state (Stevenson, 1985); ħ = 1.

    As the squared mass falls, the least energy passes from the symmetric phase to the broken one.
    """

    SITES, COUPLING = 6, 0.02
    HOPPING = scipy.linalg.circulant([2, -1, 0, 0, 0, -1])

    @classmethod
    def energy(cls, v, mass2):
        """With its gradient."""
        (q, p), mean, g = np.split(v["x"], 2), v["mean"], cls.COUPLING
        stiffness, s = cls.HOPPING + mass2 * np.eye(cls.SITES), (q * q).sum(1) / 2
        free = (p * p).sum() / 4 + (q * (stiffness @ q)).sum() / 4 + mean @ stiffness @ mean / 2
        quartic = g * (mean**4 + 6 * mean**2 * s + 3 * s * s).sum()
        in_q = stiffness @ q / 2 + 6 * g * (mean**2 + s)[:, None] * q
        in_mean = stiffness @ mean + g * (4 * mean**3 + 12 * mean * s)
        return free + quartic, {"x": np.vstack([in_q, p / 2]), "mean": in_mean}

    @classmethod
    def phase(cls, mass2, is_broken):
        """The energy of a uniform phase, from its gap equation."""
        k, g = np.linalg.eigvalsh(cls.HOPPING).clip(0), cls.COUPLING

        def spread(gap2):
            return np.mean(0.5 / np.sqrt(k + gap2))

        def square(gap2):
            return is_broken * gap2 / (8 * g)

        def miss(gap2):
            return mass2 + 12 * g * (spread(gap2) + square(gap2)) - gap2

        least = scipy.optimize.minimize_scalar(miss, bounds=(1e-6, 1)).x if is_broken else 1e-9
        gap2 = scipy.optimize.brentq(miss, least, 50, xtol=1e-15)
        w, s, m2 = np.sqrt(k + gap2), spread(gap2), square(gap2)
        local = mass2 * (s + m2) / 2 + g * (m2 * m2 + 6 * m2 * s + 3 * s * s)
        return (w + k / w).sum() / 4 + cls.SITES * local
