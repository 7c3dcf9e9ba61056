"""What people use today for symplectic eigenvalues and bases: NumPy, SciPy, pyMOR and thewalrus."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from task import Array, Task


def repeated(work: Callable[[], object], figures: Callable[..., list[float]] = list) -> list[Task]:
    """The work as a task. Turning its result into figures is not timed."""

    def run(count: int) -> None:
        for _ in range(count):
            work()

    return [Task(figures(work()), run)]


def dense(m: Array, size: Array) -> list[Task]:
    """The k smallest symplectic eigenvalues and their vectors, by Cholesky and `eigh`."""
    d, k = len(m) // 2, int(size[0, 0])

    def work() -> list[float]:
        root = np.linalg.cholesky(m)
        half = root[:d].T @ root[d:]
        values, _ = np.linalg.eigh(1j * (half - half.T))
        return [float(value) for value in values[d : d + k]]

    return repeated(work)


def shift_invert(entries: Array, size: Array) -> list[Task]:
    """The same for a sparse M, given by rows of (row, column, value), by ARPACK on M⁻¹J."""
    rows, columns = entries[:, :2].astype(np.int64).T
    d, k = (int(rows.max()) + 1) // 2, int(size[0, 0])

    def work() -> list[float]:
        m = scipy.sparse.csr_array((entries[:, 2], (rows, columns)))
        hamiltonian = scipy.sparse.vstack([m[d:], -m[:d]], format="csc")
        values, _ = scipy.sparse.linalg.eigs(hamiltonian, k=2 * k, sigma=0.0, tol=1e-10)
        return [float(value) for value in np.sort(np.abs(values))[::2]]

    return repeated(work)


def bases(snapshots: Array, size: Array) -> list[Task]:
    """The loss of each of pyMOR's three symplectic bases."""
    from pymor.algorithms import symplectic
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.block import BlockVectorSpace
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    d, k = len(snapshots) // 2, int(size[0, 0])
    vectors = BlockVectorSpace([NumpyVectorSpace(d)] * 2).from_numpy(snapshots)

    def loss(method: Callable[..., symplectic.SymplecticBasis]) -> float:
        basis = method(vectors, 2 * k)
        x = basis.to_array().to_numpy()
        left = basis.transposed_symplectic_inverse().to_array().to_numpy()
        return float(np.sum((snapshots - x @ (left.T @ snapshots)) ** 2))

    methods = (
        symplectic.psd_cotangent_lift,
        symplectic.psd_complex_svd,
        symplectic.psd_svd_like_decomp,
    )
    return repeated(lambda: [loss(method) for method in methods])


def form_error(s: Array) -> float:
    """‖SᵀJS − J‖ / ‖J‖."""
    j = np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(len(s) // 2)).astype(np.float64)
    return relative_error(s.T @ j @ s, j)


def relative_error(found: Array, wanted: Array) -> float:
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def williamson(m: Array) -> list[Task]:
    """Its figures are the error of the product, and that of the form."""
    from thewalrus import decompositions

    def errors(parts: tuple[Array, Array]) -> list[float]:
        values, s = parts
        return [relative_error(s @ values @ s.T, m), form_error(s)]

    return repeated(lambda: decompositions.williamson(m), errors)


def bloch_messiah(h: Array) -> list[Task]:
    """With the same two figures."""
    from thewalrus import decompositions

    def errors(parts: tuple[Array, Array, Array]) -> list[float]:
        left, squeezer, right = parts
        return [
            relative_error(left @ squeezer @ right, h),
            max(form_error(left), form_error(right)),
        ]

    return repeated(lambda: decompositions.blochmessiah(h), errors)
