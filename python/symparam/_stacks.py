"""A question about one matrix, or about each of a stack (..., 2d, 2d)."""

import re
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array, Reading, dense
from ._messages import SymparamError, refusal, warn


def _one(name: str, a: Array, what: str, how: Reading) -> dict[str, Any]:
    if what == "check":
        return _core.check(a, how)
    if what == "repair":
        return {"matrix": _core.repair(a, how)}
    return _core.decompose(name, a, what, how)


def ask(name: str, given: Any, what: str, how: Reading, errors: str) -> dict[str, Any]:
    """The fields of "check", "repair" or a decomposition, each with the axes of the stack."""
    if errors not in ("raise", "nan"):
        raise SymparamError(f'errors is {errors!r}; expected "raise" or "nan"')
    a = dense(name, given)
    if a.ndim < 3 and errors == "raise":
        return _one(name, a, what, how)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or a.size == 0:
        raise SymparamError(f"{name} has the shape {a.shape}; expected (..., 2d, 2d)")
    axes, n = a.shape[:-2], a.shape[-1]

    def placed(message: str) -> str:
        def index(match: re.Match[str]) -> str:
            place = [int(at) for at in np.unravel_index(int(match[1]), axes)] if axes else ""
            return f"{name}{place}"

        return re.sub(rf"\b{name}\[(\d+)\]", index, message)

    flat, identity = a.reshape(-1, n, n), np.eye(n)
    lost = np.flatnonzero(~np.isfinite(flat.view(float)).all((1, 2))).tolist()
    if lost:
        if errors == "raise":
            raise SymparamError(placed(f"{name}[{lost[0]}]: an entry is not finite"))
        flat = flat.copy()
        flat[lost] = identity
    found, reasons, warnings = _core.each(name, flat, identity, lost, what, how)
    if reasons and errors == "raise":
        raise refusal(placed(reasons[0]))
    if reasons:
        warn(f"{len(reasons)} of {len(flat)} matrices give NaN, such as {placed(reasons[0])}")
    elif warnings:
        more = f" (and {len(warnings) - 1} more warnings)" if warnings[1:] else ""
        warn(placed(warnings[0]) + more)

    for key, values in found.items():
        if isinstance(values, list):
            values = np.fromiter(values, object, len(values))
        if isinstance(values, np.ndarray):
            found[key] = values.reshape(axes + values.shape[1:])
    return found
