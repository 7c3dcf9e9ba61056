"""A user's function, differentiated by PyTorch or by JAX."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._arrays import Array, dense, differentiating
from ._functions import Calls, Function
from ._messages import SymparamError

#: What the frameworks raise for a function that lacks a rule: for forward mode, or for batches.
_NO_RULE = (TypeError, RuntimeError)
#: So many values are pulled back at once. All of them would need memory for their square.
_BATCH = 256


def _if_possible(way: Callable[..., Any]) -> Callable[..., Any]:
    """Gives None if the first call shows that a rule is missing. A fault of the function itself is
    raised again by the way that is taken instead."""
    has_worked = False

    def attempt(*arguments: Any) -> Any:
        nonlocal has_worked
        try:
            found = way(*arguments)
        except _NO_RULE:
            if has_worked:
                raise
            return None
        has_worked = True
        return found

    return attempt


def by_torch(function: Function) -> Calls:
    import torch

    def stacked(found: Any) -> Any:
        if not isinstance(found, list | tuple) or not found:
            return found
        parts = [stacked(part) for part in found]
        parts = [
            part if torch.is_tensor(part) else torch.tensor(dense(name, part)) for part in parts
        ]
        if len({part.shape for part in parts}) > 1:
            raise SymparamError(
                f"{name}: the entries of the list differ in shape; concatenate them"
            )
        return torch.stack(parts)

    def traced(x: Any) -> Any:
        with differentiating():
            return function.real(stacked(function(x)), torch.stack)

    def values(x: Array) -> Array:
        with torch.no_grad():
            return function.numbers(stacked(function(torch.from_numpy(x))))

    def gradients(x: Array) -> tuple[Array, Array]:
        with torch.enable_grad():
            tensor = torch.from_numpy(x).requires_grad_()
            found, rows = traced(tensor), list[Any]()
            if torch.is_tensor(found) and found.requires_grad:
                function.numbers(found)
                for value in found.reshape(-1):
                    rows += torch.autograd.grad(value, tensor, retain_graph=True, allow_unused=True)
            if not rows or any(row is None for row in rows):
                raise SymparamError(f"{name} must be a tensor that depends on x")
            return function.numbers(found), torch.stack(rows).numpy()

    def derivatives(x: Array, steps: Array) -> tuple[Array, Array] | None:
        def along(step: Any) -> Any:
            return torch.func.jvp(traced, (torch.from_numpy(x),), (step,))

        found, rows = torch.func.vmap(along)(torch.from_numpy(steps))
        # Forward mode cannot tell a flat function from one that is detached from x.
        if not rows.any():
            return None
        return function.numbers(found[0]), dense(function.names[1], rows).reshape(len(steps), -1)

    name = function.names[0]
    return Calls(values, gradients, _if_possible(derivatives))


def by_jax(function: Function) -> Calls:
    import jax

    layout, name = function.layout, function.names[1]

    def of_parts(parts: list[Any]) -> Any:
        return function.fun(layout.pack(layout.values(parts)), *function.args)

    def traced(parts: list[Any]) -> Any:
        found = of_parts(parts)
        found = jax.numpy.asarray(found) if isinstance(found, list | tuple) else found
        return function.real(found, jax.numpy.stack)

    def parts(flat: Array) -> list[Any]:
        return [jax.numpy.asarray(part) for part in layout.pieces(flat)]

    in_batches = _if_possible(lambda pullback, seeds: jax.vmap(pullback)(seeds)[0])

    def gradients(x: Array) -> tuple[Array, Array]:
        found, pullback = jax.vjp(traced, parts(x))
        values, rows = function.numbers(found), list[Array]()
        for first in range(0, len(values), _BATCH):
            count = min(_BATCH, len(values) - first)
            seeds = np.eye(count, len(values), first, found.dtype).reshape(count, *found.shape)
            batch = in_batches(pullback, seeds) if count > 1 else None
            each = [(pullback(seed)[0], 1) for seed in seeds] if batch is None else [(batch, count)]
            rows += [
                np.hstack([np.reshape(dense(name, part), (n, -1)) for part in own])
                for own, n in each
            ]
        return values, np.concatenate(rows) if rows else np.empty((0, len(x)))

    def derivatives(x: Array, steps: Array) -> tuple[Array, Array]:
        def along(step: list[Any]) -> Any:
            return jax.jvp(traced, (parts(x),), (step,))

        found, rows = jax.vmap(along, out_axes=(None, 0))(parts(steps))
        return function.numbers(found), dense(name, rows).reshape(len(steps), -1)

    return Calls(
        lambda x: function.numbers(of_parts(parts(x))), gradients, _if_possible(derivatives)
    )


def has_double_precision() -> bool:
    """Whether JAX is in use, and computes in float64."""
    return "jax" in sys.modules and bool(sys.modules["jax"].config.jax_enable_x64)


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
