"""The k smallest symplectic eigenvalues, where they are repeated, far apart or zero."""

import numpy as np
import pytest
import symparam as sp
from numpy.testing import assert_allclose
from scipy import sparse


def ring(d):
    return sparse.diags([-1, -1, 2, -1, -1], [1 - d, -1, 0, 1, d - 1], (d, d), dtype=float)


@pytest.mark.parametrize("soft", [1e-2, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("k", [2, 4, 5])
def test_a_soft_mode_hides_no_repeated_one(soft, k):
    nu = np.r_[soft, np.repeat([1.0, 2, 3, 4], 100)]
    m = np.diag(np.r_[nu**2, np.ones(401)])
    for matrix in [m, sparse.csr_matrix(m)]:
        assert_allclose(sp.symplectic_eigenvalues(matrix, k, order="xxpp"), nu[:k], rtol=1e-9)


@pytest.mark.parametrize("d", [4, 50, 1000, 20_000])
@pytest.mark.parametrize(("spring", "mass"), [(1, 1), (30, 1e-26)])
def test_a_free_ring_has_a_zero_mode(d, spring, mass):
    m = sparse.block_diag([spring * ring(d), sparse.eye(d) / mass], "csr")
    found = sp.symplectic_eigenvalues(m, 3, order="xxpp") / np.sqrt(spring / mass)
    assert_allclose(found, np.array([0, 2, 2]) * np.sin(np.pi / d), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_several_free_bodies_with_random_masses(seed):
    rng, sizes = np.random.default_rng(seed), [60, 90, 110]
    stiffness = sparse.block_diag([ring(size) for size in sizes])
    masses = rng.uniform(1, 10, sum(sizes))
    m = sparse.block_diag([stiffness, sparse.diags(1 / masses)], "csr")
    squares = np.linalg.eigvalsh(stiffness.toarray() / np.sqrt(np.outer(masses, masses)))
    wanted = np.r_[0, 0, 0, np.sqrt(squares[3:5])]
    for matrix in [m, m.toarray()]:
        assert_allclose(sp.symplectic_eigenvalues(matrix, 5, order="xxpp"), wanted, atol=1e-8)


def test_a_negative_eigenvalue_is_refused():
    m = sparse.block_diag([ring(500) - 1e-6 * sparse.eye(500), sparse.eye(500)], "csr")
    with pytest.raises(sp.SymparamError, match="negative eigenvalue"):
        sp.symplectic_eigenvalues(m, 2, order="xxpp")


@pytest.mark.parametrize("shape", [(40, 40), (12, 12, 12), (2000,)])
@pytest.mark.parametrize("mass", [0, 1])
@pytest.mark.parametrize("k", [1, 7])
def test_lattices_with_repeated_and_crowded_modes(shape, mass, k):
    stiffness, squares = sparse.csr_matrix([[mass**2]]), np.array([mass**2])
    for size in shape:
        stiffness = sparse.kronsum(stiffness, sparse.diags([-1.0, 2, -1], [-1, 0, 1], (size, size)))
        waves = 2 * np.sin(np.arange(1, size + 1) * np.pi / (2 * size + 2))
        squares = np.add.outer(squares, waves**2).ravel()
    m = sparse.block_diag([stiffness, sparse.eye(len(squares))], "csr")
    found = sp.symplectic_eigenvalues(m, k, order="xxpp")
    assert_allclose(found, np.sqrt(np.sort(squares)[:k]), rtol=1e-9)


@pytest.mark.parametrize("split", [0, 1e-12, 1e-9, 1e-7, 1e-4])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_nearly_equal_modes_that_couple_positions_with_momenta(split, k):
    nu = np.r_[1, 1 + split, 1 + 2 * split, np.linspace(2, 50, 147)]
    s = sp.random(150, seed=k)
    found = sp.symplectic_eigenvalues(s * np.tile(nu, 2) @ s.T, k, order="xxpp")
    assert_allclose(found, nu[:k], rtol=2e-10)
