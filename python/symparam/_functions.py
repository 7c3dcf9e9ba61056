"""A user's function with its derivatives, on the flat numbers of all variables."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array, dense
from ._messages import SymparamError
from ._variables import Layout

Jac = bool | str | Callable[..., Any] | None
DIFFERENCES = (None, False, "2-point", "3-point")


@dataclass
class Calls:
    """The first three call the function once. A way to derivatives gives None if it is closed."""

    values: Callable[[Array], Array]
    #: The values, and their gradients as rows.
    gradients: Callable[[Array], tuple[Array, Array] | None] | None = None
    #: For steps as rows: the values, and the derivatives along them as rows.
    derivatives: Callable[[Array, Array], tuple[Array, Array] | None] | None = None
    #: What `gradients` gives, for values that are known. It does not call the function.
    jacobian: Callable[[Array, Array], tuple[Array, Array]] | None = None


@dataclass
class Function:
    """`fun(x, *args)`, which is a loss if it has one value."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    layout: Layout
    #: What its values and its derivatives are called in messages.
    names: tuple[str, str]
    is_loss: bool
    #: Whether complex values count as their real parts, and then their imaginary ones.
    may_be_complex: bool = False

    def __call__(self, flat: Any) -> Any:
        return self.fun(self.layout.split(flat), *self.args)

    def real(self, values: Any, stack: Callable[..., Any]) -> Any:
        is_complex = self.may_be_complex and "complex" in str(getattr(values, "dtype", ""))
        return stack([values.real, values.imag]) if is_complex else values

    def numbers(self, found: Any) -> Array:
        values: Array = self.real(dense(self.names[0], found), np.stack)
        if found is None or values.dtype.kind == "c" or (self.is_loss and values.size != 1):
            expected = "one real number" if self.is_loss else "real numbers"
            raise SymparamError(f"{self.names[0]} is {found!r}; expected {expected}")
        return values.ravel()

    def checked(self, found: Any, derivatives: Any) -> tuple[Array, Array]:
        values = self.numbers(found)
        return values, self.layout.join(self.names[1], derivatives, len(values))

    def calls(self, jac: Jac, many_values: bool = False) -> Calls:
        """With `many_values`, autodiff goes forward along the set, and not back from each value."""
        if callable(jac):

            def jacobian(x: Array, values: Any) -> tuple[Array, Array]:
                return self.checked(values, jac(self.layout.split(x), *self.args))

            return Calls(
                lambda x: self.numbers(self(x)),
                lambda x: jacobian(x, self(x.copy())),
                jacobian=jacobian,
            )
        if jac is True:
            return Calls(
                lambda x: self.numbers(self._pair(x)[0]), lambda x: self.checked(*self._pair(x))
            )
        if isinstance(jac, str | bool | None):
            if jac in DIFFERENCES:
                return Calls(lambda x: self.numbers(self(x)))
            if jac in ("torch", "jax"):
                from ._autodiff import by_jax, by_torch

                found = by_torch(self) if jac == "torch" else by_jax(self)
                return found if many_values else Calls(found.values, found.gradients)
        raise SymparamError(
            f'jac is {jac!r}; expected True, a function, "torch", "jax", "2-point" or "3-point"'
        )

    def _pair(self, x: Array) -> Any:
        found = self(x)
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise SymparamError(
                "with jac=True, fun must return (value, gradient); for a value alone, "
                'set jac to a function, "torch", "jax" or "3-point"'
            )
        return found


def arguments(fun: Callable[..., Any], args: Any, unpacks: bool) -> tuple[Any, ...]:
    """What `fun` gets after x. A list is one argument, as in SciPy's `minimize`, or else `unpacks`,
    as in its `least_squares` and its constraints. Where only one reading fits `fun`, that holds."""
    if isinstance(args, tuple):
        return args
    if not isinstance(args, list):
        return (args,)

    def fits(reading: tuple[Any, ...]) -> bool:
        try:
            inspect.signature(fun).bind(None, *reading)
        except (TypeError, ValueError):
            return False
        return True

    readings = [tuple(args), (args,)] if unpacks else [(args,), tuple(args)]
    return next(filter(fits, readings), readings[0])
