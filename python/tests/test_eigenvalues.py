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


def chain(d):
    return sparse.diags([-1.0, 2, -1], [-1, 0, 1], (d, d))


@pytest.mark.parametrize("shape", [(20_000,), (90, 91), (90, 90)])
@pytest.mark.parametrize("k", [1, 7])
def test_the_modes_of_a_lattice_with_a_mass_need_no_step_of_the_solver(shape, k):
    stiffness, squares = sparse.csr_matrix((1, 1)), np.zeros(1)
    for size in shape:
        waves = 2 * np.sin(np.arange(1, size + 1) * np.pi / (2 * size + 2))
        stiffness = sparse.kronsum(stiffness, chain(size))
        squares = np.add.outer(squares, waves**2).ravel()
    one = sparse.eye(len(squares))
    found = sp.trace(sparse.block_diag([stiffness + one, one], "csr"), k, order="xxpp")
    assert found.success and found.nit <= 1
    assert_allclose(found.eigenvalues**2 - 1, np.sort(squares)[:k], rtol=1e-6)


def crowded(seed):
    """A ring or a chain with a mass, and by chance light sites, disorder, a flow or SI units."""
    rng = np.random.default_rng(seed)
    d, k = rng.integers(250, 400), int(rng.integers(1, 7))
    onsite = 10 ** rng.uniform(-1, 4) * (1 + rng.choice([0, 1e-9, 1e-4]) * rng.normal(size=d))
    onsite[:: d // rng.integers(1, 4)][: rng.integers(4)] *= rng.choice([0.01, 0.5, 0.999])
    stiffness = (ring if rng.random() < 0.5 else chain)(d) + sparse.diags(onsite)
    flow = rng.choice([0, 0.2]) * sparse.diags([-1.0, 1], [-1, 1], (d, d))
    m = sparse.bmat([[stiffness, flow.T], [flow, sparse.eye(d)]]).toarray()
    root = np.linalg.cholesky(m)
    half = root[:d].T @ root[d:]
    wanted = np.linalg.eigvalsh(1j * (half - half.T))[d : d + k]
    length, energy = rng.choice([1, 1e-10]), rng.choice([1, 1e-22])
    units = np.repeat([1 / length, length], d)
    m = energy * units * m * units[:, None]
    return m if rng.random() < 0.3 else sparse.csr_matrix(m), energy * wanted


@pytest.mark.parametrize("seed", range(30))
def test_crowded_modes_with_bound_states_below_them(seed):
    m, wanted = crowded(seed)
    found = sp.trace(m, len(wanted), order="xxpp")
    assert found.success
    assert_allclose(found.eigenvalues, wanted, rtol=3e-10)


def test_the_twin_of_a_bound_state_does_not_keep_the_shift_from_the_band():
    onsite = np.ones(2000)
    onsite[::1000] = 0.01
    stiffness = ring(2000) + sparse.diags(onsite)
    found = sp.trace(sparse.block_diag([stiffness, sparse.eye(2000)], "csr"), 4, order="xxpp")
    assert found.success and found.nit <= 1
    assert_allclose(found.eigenvalues**2, np.linalg.eigvalsh(stiffness.toarray())[:4], rtol=1e-11)
