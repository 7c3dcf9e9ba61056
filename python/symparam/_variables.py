"""The variables of a problem, and the flat list of numbers that the core has for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, dense, dense_or_sparse, real
from ._bounds import of_free
from ._messages import SymparamError


@dataclass(frozen=True, eq=False)
class Passive:
    """A start that is to stay orthogonal and symplectic, as an interferometer is."""

    value: ArrayLike


@dataclass(frozen=True, eq=False)
class Free:
    """A start of real numbers, of any shape. The bounds are SciPy's `Bounds`, or (low, high), each
    a number, an array or None."""

    value: ArrayLike
    bounds: Any = None


Variable: TypeAlias = ArrayLike | Passive | Free
Variables: TypeAlias = Variable | Mapping[str, Variable]


def _describe(name: str, start: Variable) -> tuple[dict[str, Any], tuple[int, ...]]:
    """A variable as the core takes it, and its shape."""
    found: dict[str, Any] = {"name": name, "kind": "symplectic", "bounds": None, "metric": None}
    if isinstance(start, Free):
        value = real(name, start.value)
        if start.bounds is not None:
            found["bounds"] = of_free(name, start.bounds, value)
        return found | {"kind": "free", "start": value.ravel()}, value.shape
    if isinstance(start, Passive):
        found["kind"], start = "passive", start.value
    value = dense(name, start)
    if value.ndim != 2:
        raise SymparamError(
            f"{name} has the shape {value.shape}; expected a symplectic matrix, "
            "or Free(...) around other numbers"
        )
    return found | {"start": value}, value.shape


class Layout:
    """One variable, or a dict of them."""

    def __init__(self, x0: Variables) -> None:
        self.keys = list(x0) if isinstance(x0, Mapping) else None
        named = {f"x0[{key!r}]": x0[key] for key in x0} if isinstance(x0, Mapping) else {"x0": x0}
        if not named:
            raise SymparamError("x0 is empty; expected at least one variable")
        found = [_describe(name, start) for name, start in named.items()]
        self.described = [described for described, _ in found]
        self.shapes = [shape for _, shape in found]
        ends = np.cumsum([prod(shape) for shape in self.shapes]).tolist()
        self.slices = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    def __len__(self) -> int:
        """The number of entries of all variables."""
        return int(self.slices[-1].stop)

    def set_bounds(self, bounds: Any, read: Callable[[str, Any, tuple[int, ...]], Any]) -> None:
        """SciPy's keyword, for the only variable of free numbers."""
        free = [at for at, one in enumerate(self.described) if one["kind"] == "free"]
        if len(free) != 1 or self.described[free[0]]["bounds"] is not None:
            raise SymparamError(
                "bounds is for one Free variable without bounds of its own; give each "
                "Free(..., bounds=...), and bound the entries of a matrix by constraints"
            )
        self.described[free[0]]["bounds"] = read("bounds", bounds, self.shapes[free[0]])

    def set_metric(self, metric: Any) -> None:
        """A matrix for the only symplectic variable, or a dict of them."""
        if not isinstance(metric, Mapping):
            found = [one for one in self.described if one["kind"] == "symplectic"]
            if len(found) != 1:
                raise SymparamError(
                    f"there are {len(found)} symplectic variables; give metric as a dict by name"
                )
            found[0]["metric"] = dense_or_sparse("metric", metric)
            return
        for key, own in metric.items():
            if key not in (self.keys or []):
                raise SymparamError(f"metric has the key {key!r}, which x0 has not")
            described = self.described[(self.keys or []).index(key)]
            described["metric"] = dense_or_sparse(f"metric[{key!r}]", own)

    def pack(self, parts: list[Any]) -> Any:
        """One thing for each variable, in the form of x0."""
        return parts[0] if self.keys is None else dict(zip(self.keys, parts, strict=True))

    def parts(self, flat: Any) -> list[Any]:
        """The arrays or tensors of the variables. Any leading axes of `flat` stay."""
        both = zip(self.slices, self.shapes, strict=True)
        return [flat[..., at].reshape((*flat.shape[:-1], *shape)) for at, shape in both]

    def split(self, flat: Any) -> Any:
        return self.pack(self.parts(flat))

    def join(self, what: str, derivatives: Any, count: int) -> Array:
        """Derivatives of `count` values in the form of x0, as one row of numbers for each value."""
        if self.keys is None:
            return self._rows(what, derivatives, self.shapes[0], count)
        if not isinstance(derivatives, Mapping) or set(derivatives) != set(self.keys):
            found = list(derivatives) if isinstance(derivatives, Mapping) else "none"
            raise SymparamError(f"{what} has the keys {found}; expected those of x0, {self.keys}")
        rows = [
            self._rows(f"{what} in {key!r}", derivatives[key], shape, count)
            for key, shape in zip(self.keys, self.shapes, strict=True)
        ]
        return np.concatenate(rows, axis=1)

    @staticmethod
    def _rows(what: str, derivatives: Any, shape: tuple[int, ...], count: int) -> Array:
        found, flat = dense(what, derivatives), (prod(shape),)
        # The values may have any shape of their own, and one value needs none.
        fits = found.size == count * flat[0] and any(
            found.shape[found.ndim - len(own) :] == own for own in (shape, flat)
        )
        if not fits or found.dtype.kind == "c":
            expected = shape if count == 1 else (count, *shape)
            raise SymparamError(
                f"{what} has the shape {found.shape}; expected {expected} and real numbers"
            )
        return found.reshape(count, flat[0])
