"""A user's own problem, between the package's functions and the core."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import _bounds, _constraints, _core
from ._arrays import Array, floats, reading, whole
from ._autodiff import double_precision
from ._errors import Errors
from ._functions import Function, Jac, arguments
from ._messages import collected_warnings
from ._origin import Origin
from ._results import Fit, Result, common_fields, lazy_params
from ._solver import config
from ._study import Callback, Found, R, Solve, Start, solved
from ._variables import Layout

_SCIPY_OPTIONS = {"disp": "progress", "maxfun": "maxfev", "max_nfev": "maxfev", "maxcor": "memory"}
#: One test of convergence stands for all of these, and the strictest is its `tol`.
_SCIPY_TOLERANCES = ("gtol", "ftol", "xtol")
#: What the function's values and its derivatives are called, for each goal.
_NAMES = {
    "minimize": ("the value", "the gradient"),
    "minimax": ("the values", "the Jacobian"),
    "least_squares": ("the residuals", "the Jacobian"),
}


class Iterate(NamedTuple):
    """The state after a step."""

    x: Any
    #: The loss, or the residuals of a fit.
    fun: Any
    nit: int


class _FitIterate(Iterate):
    @property
    def cost(self) -> float:
        """½‖r‖²."""
        return float(self.fun @ self.fun / 2)


def _stopping(callback: Callable[..., Any], layout: Layout) -> Callback:
    try:
        takes_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:
        takes_result = False

    def stops(flat: Array, fun: Any, nit: int) -> bool:
        kind = Iterate if isinstance(fun, float) else _FitIterate
        try:
            if takes_result:
                callback(intermediate_result=kind(layout.split(flat), fun, nit))
            else:
                callback(layout.split(flat))
        except StopIteration:
            return True
        return False

    return stops


def _own_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """From those that may have SciPy's names."""
    every = {_SCIPY_OPTIONS.get(key, key): value for key, value in options.items()}
    tolerances = floats("tol", filter(None, [every.pop(key, None) for key in _SCIPY_TOLERANCES]))
    if tolerances:
        every["tol"] = min(tolerances + floats("tol", filter(None, [every.get("tol")])))
    return every


class _Posed(NamedTuple):
    """A problem as the core takes it."""

    keys: dict[str, Any]
    layout: Layout
    uses_jax: bool

    def run(self, options: Mapping[str, Any], start: Start) -> Found:
        task = {
            "options": config(options, start.number),
            "maxfev": start.maxfev,
            "callback": start.callback,
            "bar": start.watch,
        }
        with double_precision(self.uses_jax):
            found = _core.minimize(self.keys, task)
        if found.get("errors") is not None:
            found["std"] = found["errors"].std()
        return found


@dataclass
class Problem:
    """The arguments as the user has given them. They can be sent to another process."""

    goal: str
    fun: Callable[..., Any]
    origin: Origin
    args: Any
    jac: Jac
    bounds: Any = None
    constraints: Any = None
    lower_bound: float | None = None
    metric: Any = None
    loss: tuple[str, float] = ("linear", 1.0)

    def __post_init__(self) -> None:
        # Each start reads them again.
        if isinstance(self.constraints, Iterator):
            self.constraints = list(self.constraints)

    def _pose(self) -> _Posed:
        layout, is_fit = (
            Layout(self.origin.variables, self.origin.order),
            self.goal == "least_squares",
        )
        if self.bounds is not None:
            layout.set_bounds(self.bounds, _bounds.of_sides if is_fit else _bounds.of_pairs)
        if self.metric is not None:
            layout.set_metric(self.metric)
        function = Function(
            self.fun,
            arguments(self.fun, self.args, unpacks=is_fit),
            layout,
            _NAMES[self.goal],
            is_loss=self.goal == "minimize",
            may_be_complex=is_fit and layout.is_complex,
        )
        calls, given = function.calls(self.jac, many_values=is_fit), self.constraints
        constraints = _constraints.read(() if given is None else given, self.jac, layout)
        keys = {
            "goal": self.goal,
            "variables": layout.described,
            "reading": reading(layout.order, self.origin.planes),
            "function": calls,
            "is_forward": self.jac in (None, False, "2-point"),
            "constraints": [(one.name, one.calls, one.limits) for one in constraints],
            "lower_bound": None if self.lower_bound is None else float(self.lower_bound),
            "loss": self.loss,
            "memory": self.origin.memory,
        }
        return _Posed(keys, layout, "jax" in [self.jac, *(one.jac for one in constraints)])

    def _run(self, options: Mapping[str, Any], start: Start) -> Found:
        """Poses it anew, so that no start learns from another. The first posing has warned."""
        with collected_warnings():
            posed = self._pose()
        return posed.run(options, start)

    def _solve(
        self,
        build: Callable[[Layout, Found, dict[str, Any]], R],
        callback: Callable[..., Any] | None,
        given: Mapping[str, Any],
    ) -> R:
        posed, options = self._pose(), self.origin.options | _own_options(given)
        layout, budget = posed.layout, options.pop("maxfev", None)
        own = {key: value for key, value in options.items() if key != "workers"}

        def finish(found: Found) -> R:
            parts = layout.values(layout.pieces(found["x"].copy()))
            matrices = [
                x if slot.kind in ("symplectic", "passive") else None
                for slot, x in zip(layout.slots, parts, strict=True)
            ]
            params = lazy_params(matrices, layout.keys, found["order"], self.origin.planes, own)
            kept = {"x": layout.pack(parts), "_origin": self.origin.kept(layout.kinds(), own)}
            return build(layout, found, {"params": params} | common_fields(found) | kept)

        def revisit(result: R) -> Found:
            there = replace(self, origin=Origin.of(result, "auto", None))
            return there._run(own | {"maxiter": 0}, Start())

        run = partial(self._run if own.get("restarts") else posed.run, own)
        maxfev = None if budget is None else whole("maxfev", budget, 1)
        like = Start(0, maxfev, None if callback is None else _stopping(callback, layout))
        with double_precision(posed.uses_jax):
            return solved(Solve(run, finish, revisit), like, options)

    def minimum(self, callback: Callable[..., Any] | None, options: Mapping[str, Any]) -> Result:
        return self._solve(_result, callback, options)

    def fit(self, callback: Callable[..., Any] | None, options: Mapping[str, Any]) -> Fit:
        return self._solve(_fit, callback, options)

    def check_gradient(self) -> float:
        posed = self._pose()
        with double_precision(posed.uses_jax):
            return _core.check_gradient(posed.keys)


def _result(layout: Layout, found: Found, fields: dict[str, Any]) -> Result:
    return Result(_njev=fields.pop("njev", None), **fields)


def _fit(layout: Layout, found: Found, fields: dict[str, Any]) -> Fit:
    fields |= {"cost": fields["fun"], "fun": fields.pop("residuals")}
    both = zip(layout.slots, layout.values(layout.pieces(found["x"])), strict=True)
    fields["active_mask"] = layout.pack([slot.active_mask(x) for slot, x in both])
    if fields["outliers"] is not None:
        fields["outliers"] = np.isin(np.arange(len(fields["fun"])), fields["outliers"])
    if found["errors"] is not None:
        fields["_errors"] = Errors(found["errors"], layout)
    if "std" in fields:
        fields["std"] = layout.split(fields["std"])
    return Fit(**fields)
