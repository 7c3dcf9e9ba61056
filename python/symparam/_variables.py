"""The variables of a problem, and the flat list of real numbers that the core has for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, dense, dense_or_sparse, floats
from ._bounds import of_free
from ._messages import SymparamError, warn


@dataclass(frozen=True, eq=False)
class Passive:
    """A start that is to stay orthogonal and symplectic, as an interferometer is; or a stack."""

    value: ArrayLike


@dataclass(frozen=True, eq=False)
class Covariance:
    """A start that is to stay the covariance matrix V of a Gaussian state, mixed or pure:
    V + i·vacuum·J ⪰ 0. A pure mode starts with 1e-4 of the vacuum as noise."""

    value: ArrayLike
    vacuum: float = 1.0


@dataclass(frozen=True, eq=False)
class Free:
    """A start of real or complex numbers, of any shape. Real ones may have bounds: SciPy's
    `Bounds`, or (low, high), each a number, an array or None."""

    value: ArrayLike
    bounds: Any = None


@dataclass(frozen=True, eq=False)
class _Resumed(Free):
    """The numbers of a result. A call may give them other bounds."""

    #: Those that the solver had for complex numbers.
    factors: list[float] | None = None


Variable: TypeAlias = ArrayLike | Passive | Covariance | Free
Variables: TypeAlias = Variable | Mapping[str, Variable]


def _resumed(value: Any, kind: Mapping[str, Any]) -> Variable:
    if kind["kind"] == "free":
        return _Resumed(value, kind["bounds"], kind["factors"])
    if kind["kind"] == "covariance":
        return Covariance(value, kind["vacuum"])
    return Passive(value) if kind["kind"] == "passive" else value


def resumed(x: Any, kinds: Any) -> Variables:
    """The x of a result as a start, given its `Layout.kinds`."""
    if kinds is None:
        return x  # type: ignore[no-any-return]
    if isinstance(x, Mapping):
        return {key: _resumed(x[key], kinds[key]) if key in kinds else x[key] for key in x}
    return _resumed(x, kinds)


class _Slot:
    """One variable. The numbers of a complex one are its real parts, and then the imaginary."""

    def __init__(self, name: str, start: Variable) -> None:
        kinds = {Free: "free", Passive: "passive", Covariance: "covariance"}
        kind = next((word for own, word in kinds.items() if isinstance(start, own)), "symplectic")
        value = dense(
            name, start.value if isinstance(start, Free | Passive | Covariance) else start
        )
        self.kind, self.shape, self.is_complex = kind, value.shape, value.dtype.kind == "c"
        #: As the core takes it.
        self.described: dict[str, Any] = {
            "name": name,
            "kind": kind,
            "bounds": None,
            "metric": None,
            "factors": None,
        }
        vacuum = floats("vacuum", [start.vacuum])[0] if isinstance(start, Covariance) else 1.0
        self.is_resumed = isinstance(start, _Resumed)
        if isinstance(start, Free):
            if start.bounds is not None:
                self.bound(lambda: of_free(name, start.bounds, value))
            if isinstance(start, _Resumed) and len(start.factors or []) == 2 * value.size:
                self.described["factors"] = start.factors
            elif self.is_complex:
                # A part that is zero takes its unit from the other. Powers of two change no digit.
                sizes = np.frexp(abs(value).ravel())[1].clip(-1000, 1000)
                self.described["factors"] = np.tile(np.ldexp(1.0, -sizes), 2).tolist()
            value = self.numbers(value.reshape(1, -1))[0]
        elif value.ndim < 2 or value.size == 0:
            raise SymparamError(
                f"{name} has the shape {value.shape}; expected a matrix or a stack of them, "
                "or Free(...) around other numbers"
            )
        elif value.ndim > 2:
            value = value.reshape(-1, *value.shape[-2:])
        self.described |= {"start": value, "vacuum": vacuum}

    def bound(self, bounds: Callable[[], list[Array]]) -> None:
        if self.is_complex:
            raise SymparamError(f"{self.described['name']} is complex, and so takes no bounds")
        self.described["bounds"] = bounds()

    def active_mask(self, value: Array) -> Any:
        """-1 at a lower bound, 1 at an upper one, and else 0."""
        if self.described["bounds"] is None:
            return np.zeros(self.shape, int)
        low, high = (side.reshape(self.shape) for side in self.described["bounds"])
        return np.where(value == low, -1, np.where(value == high, 1, 0))

    @property
    def real_shape(self) -> tuple[int, ...]:
        return (2, prod(self.shape)) if self.is_complex else self.shape

    def value(self, piece: Any) -> Any:
        """From an array or a tensor of the real shape. Any leading axes stay."""
        if not self.is_complex:
            return piece
        real, imaginary = piece[..., 0, :], piece[..., 1, :]
        if isinstance(piece, np.ndarray):
            # A product with 1j would make NaN of an infinite error.
            found = np.stack([real, imaginary], -1).view(complex)
        else:
            found = real + 1j * imaginary
        return found.reshape((*piece.shape[:-2], *self.shape))

    def numbers(self, rows: Array) -> Array:
        return np.concatenate([rows.real, rows.imag], axis=1) if self.is_complex else rows

    def rows(self, what: str, derivatives: Any, count: int) -> Array:
        """The derivatives of `count` values. A complex one is ∂/∂Re + i·∂/∂Im."""
        found, flat = dense(what, derivatives), (prod(self.shape),)
        # The values may have any shape of their own, and one value needs none.
        fits = found.size == count * flat[0] and any(
            found.shape[found.ndim - len(own) :] == own for own in (self.shape, flat)
        )
        if not fits or (found.dtype.kind == "c" and not self.is_complex):
            expected = self.shape if count == 1 else (count, *self.shape)
            numbers = "" if self.is_complex else " and real numbers"
            raise SymparamError(f"{what} has the shape {found.shape}; expected {expected}{numbers}")
        return self.numbers(found.reshape(count, flat[0]))


class Layout:
    """One variable, or a dict of them."""

    def __init__(self, x0: Variables, order: str = "auto") -> None:
        self.keys = list(x0) if isinstance(x0, Mapping) else None
        named = {f"x0[{key!r}]": x0[key] for key in x0} if isinstance(x0, Mapping) else {"x0": x0}
        if not named:
            raise SymparamError("x0 is empty; expected at least one variable")
        self.slots = [_Slot(name, start) for name, start in named.items()]
        self.described = [slot.described for slot in self.slots]
        self.order = self._settle_basis(str(order))
        self.is_complex = any(slot.is_complex for slot in self.slots)
        ends = np.cumsum([prod(slot.real_shape) for slot in self.slots]).tolist()
        self.slices = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    def _settle_basis(self, order: str) -> str:
        """Matrices are complex in the basis a, a† alone, which a complex start implies."""
        matrices = [slot for slot in self.slots if slot.kind != "free"]
        shown = [
            slot for slot in matrices if slot.is_complex and slot.described["start"].imag.any()
        ]
        if shown and order.lower() == "auto":
            name, order = shown[0].described["name"], "aadag"
            warn(
                f"{name}: the complex entries were read in the basis a, a†; "
                'confirm that with order="aadag"'
            )
        for slot in matrices:
            slot.is_complex = order.lower() == "aadag"
        return order

    def __len__(self) -> int:
        """The number of real numbers of all variables."""
        return int(self.slices[-1].stop)

    def set_bounds(self, bounds: Any, read: Callable[[str, Any, tuple[int, ...]], Any]) -> None:
        """SciPy's keyword, for the only variable of free numbers."""
        free = [slot for slot in self.slots if slot.kind == "free"]
        if len(free) != 1 or not (free[0].described["bounds"] is None or free[0].is_resumed):
            raise SymparamError(
                "bounds is for one Free variable without bounds of its own; give each "
                "Free(..., bounds=...), and bound the entries of a matrix by constraints"
            )
        free[0].bound(lambda: read("bounds", bounds, free[0].shape))
        if free[0].is_resumed:
            own = free[0].described
            own["start"] = own["start"].clip(*own["bounds"])

    def kinds(self) -> Any:
        """All that x does not show of the variables, in the form of x0."""
        keys = ("kind", "bounds", "vacuum", "factors")
        return self.pack([{key: own[key] for key in keys} for own in self.described])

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

    def pieces(self, flat: Any) -> list[Any]:
        """The real arrays or tensors of the variables. Any leading axes of `flat` stay."""
        both = zip(self.slices, self.slots, strict=True)
        return [flat[..., at].reshape((*flat.shape[:-1], *slot.real_shape)) for at, slot in both]

    def values(self, pieces: list[Any]) -> list[Any]:
        """The variables as the user has them."""
        return [slot.value(piece) for slot, piece in zip(self.slots, pieces, strict=True)]

    def split(self, flat: Any) -> Any:
        if self.keys is None and not self.is_complex:  # It runs for each call, so the lists count.
            return flat.reshape((*flat.shape[:-1], *self.slots[0].real_shape))
        return self.pack(self.values(self.pieces(flat)))

    def join(self, what: str, derivatives: Any, count: int) -> Array:
        """Derivatives of `count` values in the form of x0, as one row of numbers for each value."""
        if self.keys is None:
            return self.slots[0].rows(what, derivatives, count)
        if not isinstance(derivatives, Mapping) or set(derivatives) != set(self.keys):
            found = list(derivatives) if isinstance(derivatives, Mapping) else "none"
            raise SymparamError(f"{what} has the keys {found}; expected those of x0, {self.keys}")
        both = zip(self.keys, self.slots, strict=True)
        rows = [slot.rows(f"{what} in {key!r}", derivatives[key], count) for key, slot in both]
        return np.concatenate(rows, axis=1)
