"""The lowest modes of sparse lattices from Python: beside SciPy's `eigs`, and with a mass."""

from functools import partial

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg
import symparam as sp
from task import Array
from turns import medians

#: The sites along each axis, and the modes that are wanted.
LATTICES = [
    ((2_000,), 1),
    ((2_000,), 7),
    ((20_000,), 1),
    ((20_000,), 7),
    ((50, 51), 5),
    ((160, 161), 5),
    ((500, 501), 5),
    ((160, 160), 5),
]


def lattice(shape: tuple[int, ...], mass: float) -> tuple[sparse.csr_array, Array]:
    """M = diag(Laplacian + mass², I) with fixed edges, and its symplectic eigenvalues."""
    stiffness, squares = sparse.csr_array([[mass**2]]), np.array([mass**2])
    for size in shape:
        chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
        waves = 2 * np.sin(np.arange(1, size + 1) * np.pi / (2 * size + 2))
        stiffness = sparse.kronsum(stiffness, chain)
        squares = np.add.outer(squares, waves**2).ravel()
    m = sparse.block_diag([stiffness, sparse.eye_array(len(squares))], "csr")
    return m, np.sqrt(np.sort(squares))


def ours(m: sparse.csr_array, wanted: Array) -> None:
    found = sp.symplectic_eigenvalues(m, len(wanted), order="xxpp")
    np.testing.assert_allclose(found, wanted, rtol=1e-11)


def theirs(m: sparse.csr_array, wanted: Array) -> None:
    d = m.shape[0] // 2
    hamiltonian = sparse.vstack([m[d:], -m[:d]], format="csc")
    values, _ = scipy.sparse.linalg.eigs(hamiltonian, k=2 * len(wanted), sigma=0.0, tol=1e-10)
    np.testing.assert_allclose(np.sort(abs(values))[0], wanted[0], rtol=1e-7)


def table() -> str:
    lines = ["| sites | modes | time | SciPy / ours | with a mass | / without |", "|---" * 6 + "|"]
    for shape, k in LATTICES:
        (free, waves), (heavy, crowded) = lattice(shape, 0), lattice(shape, 1)
        time, other, with_mass = medians(
            partial(ours, free, waves[:k]),
            partial(theirs, free, waves[:k]),
            partial(ours, heavy, crowded[:k]),
            rounds=3 if len(waves) > 100_000 else 7,
        )
        cells = f"{1e3 * time:,.0f} ms | {other / time:.1f} | {1e3 * with_mass:,.0f} ms"
        sites = " × ".join(f"{size:,}" for size in shape)
        lines.append(f"| {sites} | {k} | {cells} | {with_mass / time:.1f} |")
    return "\n".join(lines)
