"""Bounds in each of the forms that SciPy has, as a flat array of lows and one of highs."""

from math import prod
from typing import Any

import numpy as np

from ._arrays import Array, real
from ._messages import SymparamError, warn


def is_object(bounds: Any) -> bool:
    """Whether it has limits as SciPy's `Bounds` has."""
    return hasattr(bounds, "lb") and hasattr(bounds, "ub")


def of_sides(name: str, bounds: Any, shape: tuple[int, ...]) -> list[Array]:
    """From `Bounds` or (low, high), as SciPy's `least_squares` takes them."""

    def flat(side: Any, unbounded: float) -> Array:
        found = real(name, unbounded if side is None else side)
        if np.isnan(found).any():
            raise ValueError
        fits = shape if found.ndim != 1 or found.size != prod(shape) else found.shape
        return np.broadcast_to(found, fits).flatten()

    try:
        low, high = (bounds.lb, bounds.ub) if is_object(bounds) else bounds
        return [flat(low, -np.inf), flat(high, np.inf)]
    except (TypeError, ValueError):
        raise SymparamError(
            f"{name}: expected the bounds as (low, high), each a number or of the shape {shape}; "
            "a pair for each number goes into the keyword bounds= of minimize"
        ) from None


def of_pairs(name: str, bounds: Any, shape: tuple[int, ...]) -> list[Array]:
    """From `Bounds` or a pair (low, high) for each number, as SciPy's `minimize` takes them."""
    if is_object(bounds):
        return of_sides(name, bounds, shape)
    try:
        sides = [
            [-np.inf if low is None else low for low, _ in bounds],
            [np.inf if high is None else high for _, high in bounds],
        ]
        return of_sides(name, sides, shape)
    except (TypeError, ValueError):
        raise SymparamError(
            f"{name}: expected Bounds, or a pair (low, high) for each of the {prod(shape)} numbers"
        ) from None


def of_free(name: str, bounds: Any, start: Array) -> list[Array]:
    """Those of `Free` are sides. For two numbers they may look like two pairs."""
    found = of_sides(name, bounds, start.shape)
    may_be_pairs = start.shape == (2,) and not is_object(bounds)
    if may_be_pairs and all(np.shape(side) == (2,) for side in bounds):
        low, high = np.transpose(found)
        are_arrays = not isinstance(bounds, np.ndarray) and isinstance(bounds[0], np.ndarray)
        if not are_arrays and high[0] != low[1] and ((low <= start) & (start <= high)).all():
            warn(
                f"{name}: the bounds were read as low = {found[0]} and high = {found[1]}, where "
                "SciPy's minimize would read a pair for each number; Bounds(low, high) is clear"
            )
    return found
