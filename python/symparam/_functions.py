"""A user's function with its derivatives, on the flat numbers of all variables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array, dense
from ._messages import SymparamError
from ._variables import Layout

DIFFERENCES = (None, False, "2-point", "3-point")


@dataclass
class Calls:
    values: Callable[[Array], Array]
    #: The values, and their gradients as rows.
    gradients: Callable[[Array], tuple[Array, Array]] | None = None
    #: For steps as rows, the derivatives along them as rows.
    derivatives: Callable[[Array, Array], Array] | None = None


@dataclass
class Function:
    """`fun(x, *args)`, which is a loss if it has one value."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    layout: Layout
    #: What its values and its derivatives are called in messages.
    names: tuple[str, str]
    is_loss: bool

    def __call__(self, flat: Any) -> Any:
        return self.fun(self.layout.split(flat), *self.args)

    def numbers(self, found: Any) -> Array:
        values = dense(self.names[0], found)
        if found is None or values.dtype.kind == "c" or (self.is_loss and values.size != 1):
            expected = "one real number" if self.is_loss else "real numbers"
            raise SymparamError(f"{self.names[0]} is {found!r}; expected {expected}")
        return values.ravel()

    def checked(self, found: Any, derivatives: Any) -> tuple[Array, Array]:
        values = self.numbers(found)
        return values, self.layout.join(self.names[1], derivatives, len(values))

    def calls(self, jac: Any, many_values: bool = False) -> Calls:
        """With `many_values`, autodiff goes forward along the set, and not back from each value."""
        if callable(jac):
            return Calls(
                lambda x: self.numbers(self(x)),
                lambda x: self.checked(self(x.copy()), jac(self.layout.split(x), *self.args)),
            )
        if jac is True:
            return Calls(
                lambda x: self.numbers(self._pair(x)[0]), lambda x: self.checked(*self._pair(x))
            )
        if isinstance(jac, str | bool | None):
            if jac in DIFFERENCES:
                return Calls(lambda x: self.numbers(self(x)))
            if jac in ("torch", "jax"):
                found = self._by_torch() if jac == "torch" else self._by_jax()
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

    def _by_torch(self) -> Calls:
        import torch

        def values(x: Array) -> Array:
            with torch.no_grad():
                return self.numbers(self(torch.from_numpy(x)))

        def gradients(x: Array) -> tuple[Array, Array]:
            with torch.enable_grad():
                tensor = torch.from_numpy(x).requires_grad_()
                found, rows = self(tensor), list[Any]()
                if torch.is_tensor(found) and found.requires_grad:
                    self.numbers(found)
                    for value in found.reshape(-1):
                        rows += torch.autograd.grad(
                            value, tensor, retain_graph=True, allow_unused=True
                        )
                if not rows or any(row is None for row in rows):
                    raise SymparamError(f"{self.names[0]} must be a tensor that depends on x")
                return self.numbers(found), torch.stack(rows).numpy()

        def derivatives(x: Array, steps: Array) -> Array:
            def along(step: Any) -> Any:
                return torch.func.jvp(self, (torch.from_numpy(x),), (step,))[1]

            found = dense(self.names[1], torch.func.vmap(along)(torch.from_numpy(steps)))
            if not found.any():
                gradients(x)
            return found.reshape(len(steps), -1)

        return Calls(values, gradients, derivatives)

    def _by_jax(self) -> Calls:
        import jax

        def of_parts(parts: list[Any]) -> Any:
            return self.fun(self.layout.pack(parts), *self.args)

        def parts(flat: Array) -> list[Any]:
            return [jax.numpy.asarray(part) for part in self.layout.parts(flat)]

        def gradients(x: Array) -> tuple[Array, Array]:
            found, pullback = jax.vjp(of_parts, parts(x))
            values = self.numbers(found)
            seeds = np.eye(len(values), dtype=found.dtype).reshape(len(values), *found.shape)
            (rows,) = pullback(seeds[0]) if len(values) == 1 else jax.vmap(pullback)(seeds)
            return self.checked(values, self.layout.pack(rows))

        def derivatives(x: Array, steps: Array) -> Array:
            at = parts(x)
            found = jax.vmap(lambda step: jax.jvp(of_parts, (at,), (step,))[1])(parts(steps))
            return dense(self.names[1], found).reshape(len(steps), -1)

        return Calls(lambda x: self.numbers(of_parts(parts(x))), gradients, derivatives)


@contextmanager
def double_precision(uses_jax: bool) -> Iterator[None]:
    """JAX would round x to float32. A function that it has compiled keeps its constants in the
    precision of that time, so its caches are cleared on the way in and on the way out."""
    if not uses_jax:
        yield
        return
    import jax
    import jax.experimental

    clear_caches: Callable[[], None] = jax.clear_caches
    if jax.numpy.zeros(()).dtype == "float64":
        yield
        return
    clear_caches()
    try:
        # Older versions have the switch in `experimental`.
        with vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"](True):
            yield
    finally:
        clear_caches()
