"""All that users pass as an array, as the core takes it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._messages import SymparamError, entry_point, warn

Array: TypeAlias = NDArray[Any]
#: The shape, the rows, the columns and the values.
Sparse: TypeAlias = tuple[tuple[int, int], Array, Array, Array]
Planes: TypeAlias = Iterable[float] | None
#: The order, the planes, the tolerance and the field.
Reading: TypeAlias = tuple[str, list[float], float, str]

TOLERANCE = 1e-8

_is_differentiating = ContextVar("is_differentiating", default=False)


@contextmanager
def differentiating() -> Iterator[None]:
    """Marks the time in which PyTorch records a user's function for its gradient."""
    token = _is_differentiating.set(True)
    try:
        yield
    finally:
        _is_differentiating.reset(token)


def _of_tensor(name: str, tensor: Any) -> Array:
    if _is_differentiating.get() and getattr(tensor, "requires_grad", False):
        warn(
            f"{entry_point()} works in NumPy, so the gradient of your function misses what depends "
            f'on its {name}; write that part in torch, or take jac="3-point". '
            "To keep it out on purpose, detach the tensor"
        )
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    found: Array = (tensor if tensor.is_complex() else tensor.double()).numpy()
    return found


def _has_mask(a: Any) -> bool:
    """Whether an entry is masked. NumPy drops the masks of arrays inside a list."""
    if isinstance(a, (list, tuple)):
        return any(_has_mask(item) for item in a if not isinstance(item, (float, int)))
    return bool(np.ma.is_masked(a))


def dense(name: str, a: Any) -> Array:
    """An aligned array of float64 or complex128, in C's order."""
    if type(a) is not np.ndarray:
        if hasattr(a, "detach"):
            a = _of_tensor(name, a)
        elif hasattr(a, "toarray"):
            a = a.toarray()
        elif _has_mask(a):
            raise SymparamError(f"{name}: an entry is masked; expected a number")
    try:
        found: Array = np.asarray(a)
        if found.dtype.kind in "USMm":
            raise TypeError(f"it has the type {found.dtype}")
        found = np.asarray(found, np.complex128 if found.dtype.kind == "c" else np.float64, "C")
    except (TypeError, ValueError, OverflowError) as error:
        raise SymparamError(f"{name}: expected an array of numbers; {error}") from None
    return found if found.flags.aligned else found.copy()


def real(name: str, a: Any) -> Array:
    found = dense(name, a)
    if found.dtype.kind == "c":
        raise SymparamError(f"{name} is complex; expected real numbers")
    return found


def dense_or_sparse(name: str, a: Any) -> Array | Sparse:
    """The entries of a real matrix of scipy.sparse, and any other as `dense` has it."""
    if not hasattr(a, "tocoo") or a.dtype.kind == "c" or len(a.shape) != 2:
        return dense(name, a)
    if a.dtype.kind == "b":
        # A boolean that is true twice is true, and only SciPy's own sum has it so.
        a = a.tocoo().tocsr()
    a = a.tocoo()
    return a.shape, a.row.astype(np.uintp), a.col.astype(np.uintp), dense(name, a.data)


def floats(name: str, values: Iterable[float] | None) -> list[float]:
    try:
        return [] if values is None else [float(value) for value in values]
    except (TypeError, ValueError):
        raise SymparamError(f"{name} is {values!r}; expected a list of numbers") from None


def reading(
    order: str, planes: Planes, tol: float = TOLERANCE, field: str | int = "real"
) -> Reading:
    return str(order), floats("planes", planes), tol, str(field)


def whole(name: str, value: Any, least: int = 0) -> int:
    """A count or a seed, which may be written as a float such as 1e4."""
    try:
        if least <= value < 2**63 and value == int(value):
            return int(value)
    except (TypeError, ValueError):
        pass
    raise SymparamError(f"{name} is {value!r}; expected a whole number from {least} to 2^63 − 1")
