"""Constraints in each of the forms that SciPy has."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, real
from ._bounds import is_object
from ._functions import Calls, Function, Jac, arguments
from ._messages import SymparamError
from ._variables import Layout


class Constraint(NamedTuple):
    name: str
    calls: Calls
    #: The lows and the highs of the values. A matrix inequality has none.
    limits: list[list[float]] | None
    jac: Jac


_LIMITS = {"eq": [[0.0], [0.0]], "ineq": [[0.0], [np.inf]], "psd": None}


def _or_differences(automatic: Calls, plain: Calls) -> Calls:
    """A NonlinearConstraint says "2-point" whether or not its author has. Autodiff is tried on it,
    and given up if the function turns out to be written in NumPy."""
    works: bool | None = None

    def values(x: Array) -> Array:
        nonlocal works
        if works is not False:
            try:
                return automatic.values(x.copy())
            except Exception:
                if works:
                    raise
                works = False
        return plain.values(x)

    def gradients(x: Array) -> tuple[Array, Array] | None:
        nonlocal works
        if works is False or automatic.gradients is None:
            return None
        try:
            found = automatic.gradients(x)
        except Exception:
            if works:
                raise
            found = None
        works = found is not None
        return found

    return Calls(values, gradients)


def _linear(name: str, matrix: Any, layout: Layout) -> Calls:
    if layout.is_complex:
        raise SymparamError(f"{name} is for real variables; give a function of the complex ones")
    a = np.atleast_2d(real(name, matrix))
    if a.ndim != 2 or a.shape[1] != len(layout):
        raise SymparamError(
            f"{name} has a matrix of the shape {a.shape}; expected a column for each of the "
            f"{len(layout)} entries of x0, by rows"
        )
    return Calls(lambda x: a @ x, lambda x: (a @ x, a))


def _one(name: str, given: Any, framework: str | None, layout: Layout) -> Constraint:
    def function(fun: Any, args: Any = ()) -> Function:
        names = (name, f"the gradient of {name}")
        return Function(fun, arguments(fun, args, unpacks=True), layout, names, False)

    jac: Jac = None
    if isinstance(given, Mapping):
        unknown = set(given) - {"type", "fun", "jac", "args"}
        kind = str(given.get("type")).lower()
        if unknown or kind not in _LIMITS or not callable(given.get("fun")):
            raise SymparamError(
                f'{name} has {dict(given)}; expected the "type" "eq", "ineq" or "psd", a function '
                '"fun", and perhaps "jac" and "args"'
            )
        jac = framework if given.get("jac") is None else given["jac"]
        calls = function(given["fun"], given.get("args", ())).calls(jac)
        return Constraint(name, calls, _LIMITS[kind], jac)
    if not is_object(given):
        raise SymparamError(
            f"{name} is {given!r}; expected a dict, a NonlinearConstraint or a LinearConstraint"
        )
    if not hasattr(given, "fun"):
        calls = _linear(name, given.A if hasattr(given, "A") else np.eye(len(layout)), layout)
    else:
        own = getattr(given, "jac", None)
        jac = own if callable(own) or own in ("torch", "jax") else None
        calls = function(given.fun).calls(jac)
        if framework is not None and own in ("2-point", None):
            jac, calls = framework, _or_differences(function(given.fun).calls(framework), calls)
    limits = [real(name, limit).ravel().tolist() for limit in (given.lb, given.ub)]
    return Constraint(name, calls, limits, jac)


def read(constraints: Any, jac: Jac, layout: Layout) -> list[Constraint]:
    """One or several, beside a loss with this `jac`."""
    framework = jac if isinstance(jac, str) and jac in ("torch", "jax") else None
    is_one = isinstance(constraints, Mapping) or not isinstance(constraints, Iterable)
    every = enumerate([constraints] if is_one else constraints)
    return [_one(f"constraints[{at}]", given, framework, layout) for at, given in every]
