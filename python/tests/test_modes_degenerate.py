"""Modes of equal, opposite and tiny frequencies, under strong coupling."""

import warnings

import numpy as np
import pytest
import symparam as sp
from numpy.testing import assert_allclose
from support import defect, form, ladder_basis

SEEDS = range(100)


def coupled(rng, block, squeezing):
    d = len(block) // 2
    s = sp.random(d, seed=int(rng.integers(2**32)), squeezing=squeezing)
    return s @ block @ form(d).T @ s.T @ form(d)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-10, 1e-6])
@pytest.mark.parametrize(("squeezing", "noise"), [(3, 0), (4.5, 0), (1.5, 1e-10)])
def test_the_normal_form_of_equal_and_opposite_tunes_is_symplectic(squeezing, noise, gap):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        d = int(rng.integers(2, 6))
        tunes = (rng.uniform(0.02, 0.48) + gap * rng.normal(size=d)) * rng.choice([-1, 1, 1], d) % 1
        cos, sin = np.diag(np.cos(2 * np.pi * tunes)), np.diag(np.sin(2 * np.pi * tunes))
        h = coupled(rng, np.block([[cos, sin], [-sin, cos]]), squeezing)
        h *= 1 + noise * rng.normal(size=h.shape)
        with warnings.catch_warnings(record=True, action="always") as said:
            found = sp.normal_form(h, order="xxpp")
        assert defect(found.a) < 1e-8 and (said or gap), seed
        assert_allclose(np.sort(found.tunes), np.sort(tunes), atol=1e-7)
        turn = np.linalg.solve(found.a, h @ found.a)
        assert_allclose(np.diag(turn, d), np.sin(2 * np.pi * found.tunes), atol=1e-6)


ENERGIES = {
    "generic": lambda rng: [1.5, 2],
    "equal": lambda rng: [1, 1],
    "zero": lambda rng: [0, 0],
    "soft": lambda rng: [10 ** rng.uniform(-13, -5), 2],
    "negative": lambda rng: [-0.3, 2],
    "opposite": lambda rng: [1, -1],
    "nearly opposite": lambda rng: [1, -1 + 10 ** rng.uniform(-15, -5)],
}


@pytest.mark.parametrize("kind", ENERGIES)
def test_a_hamiltonian_that_is_real_in_q_and_p_has_a_symplectic_t(kind):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        energies = np.sort([*ENERGIES[kind](rng), *rng.uniform(1, 3, rng.integers(4))])
        d, both = len(energies), np.tile(energies, 2)
        ladder = ladder_basis(d)
        s = ladder @ sp.random(d, seed=seed) @ ladder.conj().T
        found = sp.bogoliubov(h := s.conj().T * both @ s)
        t = found.t
        assert_allclose([found.energies, found.partners], [energies] * 2, rtol=0, atol=1e-11)
        assert_allclose(t.conj().T @ h @ t, np.diag(both), rtol=0, atol=1e-8)
        assert np.array_equal(t, np.roll(t, (d, d), (0, 1)).conj())
        assert sp.check(t, order="aadag") and sp.bloch_messiah(t, order="aadag").squeezings[0] < 9


@pytest.mark.parametrize("gap", [0, *10.0 ** np.arange(-15, -3)])
def test_bogoliubov_keeps_its_digits_near_opposite_energies(gap):
    t = np.array([[np.cosh(1.5), np.sinh(1.5)], [np.sinh(1.5), np.cosh(1.5)]])
    found = sp.bogoliubov(t.T * [1, -1 + gap] @ t)
    assert_allclose([found.energies[0], found.partners[0]], [1, -1 + gap], rtol=1e-11)


@pytest.mark.parametrize("function", [sp.bloch_messiah, sp.polar, sp.iwasawa])
def test_factors_that_miss_their_matrix_are_refused(function):
    """Its columns are so long, and so nearly parallel, that its defect does not show."""
    rng = np.random.default_rng(0)
    h = 1e9 * np.outer(*rng.normal(size=(2, 4))) + 1e4 * np.outer(*rng.normal(size=(2, 4)))
    h = h.round(-3)
    with pytest.raises(sp.RefusalError):
        function(h, order="xxpp")
