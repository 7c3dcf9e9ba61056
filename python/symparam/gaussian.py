"""Functions of Gaussian states, for losses in NumPy, JAX or PyTorch.

Each takes an array of any of the three, or a stack (..., 2d, 2d), and answers in its kind. In
JAX and PyTorch they are differentiable, and work under `jit` and `vmap`.

order
    "xxpp", "xpxp", or "aadag" for the complex basis a, a†.
vacuum
    The variance of a quadrature in the vacuum: 1 for ħ = 2, and 0.5 for ħ = 1.

>>> import numpy as np
>>> thermal = np.diag([3.0, 1, 3, 1])
>>> symplectic_eigenvalues(thermal).round(12)
array([1., 3.])
>>> float((entropy(reduced(thermal, [0])) / np.log(2)).round(12))
2.0
"""

import operator
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from ._arrays import Array, dense
from ._messages import SymparamError, warn

__all__ = ["entropy", "inverse", "log_negativity", "reduced", "symplectic_eigenvalues"]

Modes = int | Iterable[int]
#: A state may be below the vacuum by the precision to this power. Squeezing magnifies its rounding.
_ROUNDING = 1 / 3


class _Matrices:
    """A matrix or a stack, with the functions of its library. No framework is imported for that."""

    def __init__(self, name: str, a: Any, order: str, is_square: bool = True) -> None:
        torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
        self.xp: Any = np
        if torch is not None and isinstance(a, torch.Tensor):
            self.xp = torch
        elif jax is not None and isinstance(a, jax.Array):
            self.xp = jax.numpy
        # The product makes floats of integers.
        self.a, self.order = dense(name, a) if self.xp is np else a * 1.0, str(order).lower()
        if self.order not in ("xxpp", "xpxp", "aadag"):
            raise SymparamError(f'order is {order!r}; expected "xxpp", "xpxp" or "aadag"')
        rows, columns = self.a.shape[-2:] if self.a.ndim >= 2 else (0, 0)
        if rows % 2 or columns % 2 or not 0 < columns <= rows or (is_square and columns < rows):
            expected = "(..., 2d, 2d)" if is_square else "(..., 2d, 2k) with k ≤ d"
            raise SymparamError(f"{name} has the shape {tuple(self.a.shape)}; expected {expected}")
        if "complex" in str(self.a.dtype) and self.order != "aadag":
            raise SymparamError(f'{name} is complex; the basis a, a† is order="aadag"')
        self.d = rows // 2

    def coordinates(self, modes: Iterable[int], d: int) -> list[int]:
        """Those of these modes among d, in the order."""
        if self.order == "xpxp":
            return [2 * mode + half for mode in modes for half in (0, 1)]
        return [half * d + mode for half in (0, 1) for mode in modes]

    def modes(self, given: Modes) -> list[int]:
        try:
            listed: Any = given if np.iterable(given) else [given]
            found = [operator.index(mode) for mode in listed]
        except TypeError:
            found = []
        if not found or len(set(found)) < len(found) or not all(0 <= at < self.d for at in found):
            raise SymparamError(
                f"modes is {given!r}; expected distinct modes from 0 to {self.d - 1}"
            )
        return found

    def form(self, signs: Array) -> Any:
        """J, or diag(I, −I) in the basis a, a†, with a sign for each mode."""
        pair = np.diag([1.0, -1]) if self.order == "aadag" else np.array([[0.0, 1], [-1, 0]])
        found = (
            np.kron(np.diag(signs), pair) if self.order == "xpxp" else np.kron(pair, np.diag(signs))
        )
        if self.xp.__name__ == "torch":
            return self.xp.as_tensor(found, dtype=self.a.dtype, device=self.a.device)
        return found.astype(self.a.dtype)

    def adjoint(self, a: Any) -> Any:
        return self.xp.swapaxes(a, -1, -2).conj()

    def eigenvalues(self, flipped: Iterable[int] = ()) -> Any:
        """The positive eigenvalues of the Hermitian i·LᵀJL, for V = LLᵀ. Unlike those of iJV, they
        have right gradients where they repeat. Flipping a mode's sign transposes it."""
        try:
            root = self.xp.linalg.cholesky((self.a + self.adjoint(self.a)) / 2)
        except getattr(self.xp.linalg, "LinAlgError", ()):
            raise SymparamError(
                "v is not positive definite, as the covariance of a state is"
            ) from None
        signs = np.ones(self.d)
        signs[list(flipped)] = -1
        form = self.adjoint(root) @ self.form(signs) @ root
        return self.xp.linalg.eigvalsh(form if self.order == "aadag" else 1j * form)[..., self.d :]


def _checked(vacuum: Any) -> Any:
    if isinstance(vacuum, int | float) and not 0 < vacuum < np.inf:
        raise SymparamError(f"vacuum is {vacuum}; expected a positive variance")
    return vacuum


def symplectic_eigenvalues(v: Any, *, order: str = "xxpp") -> Any:
    """The d symplectic eigenvalues of a positive definite v, ascending; in JAX, NaN for another."""
    return _Matrices("v", v, order).eigenvalues()


def entropy(v: Any, *, order: str = "xxpp", vacuum: float = 1.0) -> Any:
    """Von Neumann's entropy, in nats: Σ (n + 1)·ln(n + 1) − n·ln n, for n = (ν/vacuum − 1)/2.

    Its slope is infinite at a pure mode, which therefore adds nothing to the gradient. A state
    that is not physical gives NaN.
    """
    state = _Matrices("v", v, order)
    xp, n = state.xp, (state.eigenvalues() / _checked(vacuum) - 1) / 2
    precision = float(xp.finfo(n.dtype).eps)
    is_pure, is_unphysical = n <= precision, n < -(precision**_ROUNDING)
    if xp is np and is_unphysical.any():
        warn(f"v is not physical: it has a symplectic eigenvalue below vacuum={vacuum}")
    safe = xp.where(is_pure, 1.0, n)
    terms = xp.where(is_pure, 0.0, xp.log1p(safe) + safe * xp.log1p(1 / safe))
    return xp.where(is_unphysical, np.nan, terms).sum(-1)


def log_negativity(v: Any, modes: Modes, *, order: str = "xxpp", vacuum: float = 1.0) -> Any:
    """The logarithmic negativity between these modes and the others, in nats:
    Σ max(0, −ln(ν/vacuum)) over the symplectic eigenvalues of the partial transpose."""
    state = _Matrices("v", v, order)
    logs = state.xp.log(state.eigenvalues(state.modes(modes)) / _checked(vacuum))
    return state.xp.where(logs >= 0, 0.0, -logs).sum(-1)


def reduced(v: Any, modes: Modes, *, order: str = "xxpp") -> Any:
    """The covariance matrix of these modes alone, in their sequence."""
    state = _Matrices("v", v, order)
    kept: Any = np.array(state.coordinates(state.modes(modes), state.d))
    kept = kept.tolist() if state.xp.__name__ == "torch" else kept
    return state.a[..., kept, :][..., kept]


def inverse(x: Any, *, order: str = "xxpp") -> Any:
    """JᵀXᵀJ: the inverse of a symplectic 2d×2d matrix, and a left inverse of a 2d×2k one."""
    matrix = _Matrices("x", x, order, is_square=False)
    small, large = (matrix.form(np.ones(size // 2)) for size in matrix.a.shape[:-3:-1])
    return small.T @ matrix.adjoint(matrix.a) @ large
