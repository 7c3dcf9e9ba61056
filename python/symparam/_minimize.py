"""A user's own problem: a loss or residuals, of one variable or several, with constraints."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from . import _bounds, _constraints, _core
from ._arrays import Array, Planes, floats, reading, whole
from ._autodiff import double_precision
from ._errors import Errors
from ._functions import Calls, Function, Jac, arguments
from ._results import Fit, Result, lazy_params
from ._solver import Options, Unpack, config, solved
from ._variables import Layout, Variables

_SCIPY_OPTIONS = {"disp": "progress", "maxfun": "maxfev", "max_nfev": "maxfev", "maxcor": "memory"}
#: One test of convergence stands for all of these, and the strictest is its `tol`.
_SCIPY_TOLERANCES = ("gtol", "ftol", "xtol")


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


def _stopping(callback: Callable[..., Any], layout: Layout) -> Callable[[Array, Any, int], bool]:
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


class _Problem:
    """All that defines a problem, as the core takes it."""

    def __init__(
        self, goal: str, layout: Layout, function: Calls, jac: Jac, planes: Planes
    ) -> None:
        self.layout, self.jacs, self.planes = layout, [jac], floats("planes", planes)
        self.posed: dict[str, Any] = {
            "goal": goal,
            "variables": layout.described,
            "reading": reading(layout.order, self.planes),
            "function": function,
            "is_forward": jac in (None, False, "2-point"),
            "constraints": [],
            "lower_bound": None,
        }

    @classmethod
    def of_loss(
        cls, fun: Callable[..., Any], x0: Variables, args: Any, jac: Jac, order: str, planes: Planes
    ) -> _Problem:
        layout = Layout(x0, order)
        own = arguments(fun, args, unpacks=False)
        loss = Function(fun, own, layout, ("the value", "the gradient"), True)
        return cls("minimize", layout, loss.calls(jac), jac, planes)

    def constrain(self, constraints: Any, bounds: Any, lower_bound: float | None) -> None:
        given = () if constraints is None else constraints
        for name, calls, limits, jac in _constraints.read(given, self.jacs[0], self.layout):
            self.jacs.append(jac)
            self.posed["constraints"].append((name, calls, limits))
        if bounds is not None:
            self.layout.set_bounds(bounds, _bounds.of_pairs)
        self.posed["lower_bound"] = None if lower_bound is None else float(lower_bound)

    def solve(self, callback: Callable[..., Any] | None, options: dict[str, Any]) -> dict[str, Any]:
        every = {_SCIPY_OPTIONS.get(key, key): value for key, value in options.items()}
        budget = every.pop("maxfev", None)
        tolerances = floats(
            "tol", filter(None, [every.pop(key, None) for key in _SCIPY_TOLERANCES])
        )
        if tolerances:
            every["tol"] = min(tolerances + floats("tol", filter(None, [every.get("tol")])))
        task = {
            "options": config(every),
            "maxfev": None if budget is None else whole("maxfev", budget, 1),
            "callback": None if callback is None else _stopping(callback, self.layout),
        }
        with double_precision("jax" in self.jacs):
            found = solved(lambda bar: _core.minimize(self.posed, task | {"bar": bar}), every)
        parts = self.layout.values(self.layout.pieces(found["x"]))
        matrices = [
            x if slot.kind in ("symplectic", "passive") else None
            for slot, x in zip(self.layout.slots, parts, strict=True)
        ]
        params = lazy_params(matrices, self.layout.keys, found["order"], self.planes, every)
        return {"params": params} | found | {"x": self.layout.pack(parts)}


def minimize(
    fun: Callable[..., Any],
    x0: Variables,
    args: Any = (),
    *,
    jac: Jac = True,
    bounds: Any = None,
    constraints: Any = (),
    metric: Any = None,
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    lower_bound: float | None = None,
    options: Mapping[str, Any] | None = None,
    order: str = "auto",
    planes: Planes = None,
    **keywords: Unpack[Options],
) -> Result:
    """Minimizes `fun(x, *args)` over symplectic x, from the symplectic 2d×2d or 2d×2k matrix x0.

    x0
        Or a stack (..., 2d, 2k), `Passive(x0)`, `Covariance(x0)` or `Free(x0)`; or a dict of any of
        these. Then `fun` gets a dict with the same keys, and a gradient and the result's `x` are
        such dicts too. With order="aadag" the matrices are complex. The gradient in a complex
        number is ∂f/∂Re + i·∂f/∂Im.
    jac
        True where `fun` returns (value, gradient), with the gradient in x's entries as if they were
        free; a function that returns that gradient; or "torch" or "jax", where `fun` gets float64
        tensors and returns the value alone. "2-point" (or None, or False) and "3-point" take
        differences between members of the set.
    bounds
        For the only `Free` variable: SciPy's Bounds, or a pair (low, high) for each number.
    constraints
        SciPy's dicts, such as {"type": "ineq", "fun": c} for c(x) ≥ 0, its NonlinearConstraint, or
        its LinearConstraint on the entries of x0, by rows. One without "jac" is differentiated by
        torch or JAX if the loss is, and else by differences. The type "psd" keeps the symmetric
        matrix c(x) positive semidefinite.
    metric
        A dense or sparse M such that the loss curves about as tr(ΔᵀMΔ). It bears on speed alone.
    callback
        Called after each step with x, or with an `Iterate` if its one parameter is named
        `intermediate_result`. It may raise StopIteration.
    maxfev
        The most calls of `fun`, those for differences included.
    lower_bound
        A value that the loss is never below, such as 0 for a sum of squares. A start there is then
        known for a minimum, and a large x for no divergence.
    options
        More keywords, as SciPy takes them.

    `method`, `tol`, `maxiter` and `progress` are among the `Options`. The solver learns the loss's
    scales from its gradients, so x needs none of its own. Where the loss is NaN, it steps back.

    >>> import numpy as np
    >>> target = np.array([[2.0, 3.0], [1.0, 2.0]])
    >>> result = minimize(lambda x: (((x - target) ** 2).sum(), 2 * (x - target)), np.eye(2))
    >>> result.success, np.allclose(result.x, target)
    (True, True)
    """
    problem = _Problem.of_loss(fun, x0, args, jac, order, planes)
    problem.constrain(constraints, bounds, lower_bound)
    if metric is not None:
        problem.layout.set_metric(metric)
    found = problem.solve(callback, {"maxfev": maxfev, **keywords, **(options or {})})
    return Result(_njev=found.pop("njev", None), **found)


def minimax(
    fun: Callable[..., Any],
    x0: Variables,
    args: Any = (),
    *,
    jac: Jac = "3-point",
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    lower_bound: float | None = None,
    options: Mapping[str, Any] | None = None,
    order: str = "auto",
    planes: Planes = None,
    **keywords: Unpack[Options],
) -> Result:
    """Minimizes the largest of the smooth values `fun(x, *args)`, which is then the result's `fun`.

    The arguments are those of `minimize`. A Jacobian by hand has the shape (values, *x.shape).

    >>> import numpy as np
    >>> result = minimax(lambda x: (x**2).sum(axis=1) * [1, 4], np.eye(2))
    >>> result.success, round(result.fun, 9)
    (True, 2.0)
    """
    layout = Layout(x0, order)
    own = arguments(fun, args, unpacks=False)
    values = Function(fun, own, layout, ("the values", "the Jacobian"), False)
    problem = _Problem("minimax", layout, values.calls(jac), jac, planes)
    problem.constrain(constraints, bounds, lower_bound)
    found = problem.solve(callback, {"maxfev": maxfev, **keywords, **(options or {})})
    return Result(_njev=found.pop("njev"), **found)


def least_squares(
    fun: Callable[..., Any],
    x0: Variables,
    args: Any = (),
    *,
    jac: Jac = "2-point",
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    max_nfev: int | None = None,
    order: str = "auto",
    planes: Planes = None,
    **keywords: Unpack[Options],
) -> Fit:
    """Minimizes ½‖r‖² for the residuals r = `fun(x, *args)`, over variables as `minimize` has them.

    jac
        "2-point", "3-point", "torch", "jax", or a function that returns an array of the shape
        (residuals, *x.shape), or a dict of them.
    bounds
        For the only `Free` variable: SciPy's Bounds, or (low, high).
    callback
        As that of `minimize`. An `intermediate_result` has the residuals as `fun`, and `cost`.
    max_nfev
        The most calls of `fun`, those for differences and for the errors included.

    Divide each residual by its error bar. The result's `std` then has the errors of x, and
    `error(function)` gives those of any function of x. The residuals of complex variables may be
    complex, and then count as their real parts followed by their imaginary ones.

    >>> import numpy as np
    >>> measured = np.array([[1.02, 0.5], [0.01, 0.99]])
    >>> fit = least_squares(lambda x: (x - measured) / 0.01, np.eye(2))
    >>> fit.success, fit.std.round(3).tolist()
    (True, [[0.008, 0.01], [0.009, 0.007]])
    """
    layout = Layout(x0, order)
    if bounds is not None:
        layout.set_bounds(bounds, _bounds.of_sides)
    own = arguments(fun, args, unpacks=True)
    names = ("the residuals", "the Jacobian")
    residuals = Function(fun, own, layout, names, False, may_be_complex=layout.is_complex)
    problem = _Problem("least_squares", layout, residuals.calls(jac, many_values=True), jac, planes)
    found = problem.solve(callback, {"maxfev": max_nfev, **keywords})
    found |= {"cost": found["fun"], "fun": found.pop("residuals")}
    if (own_errors := found.pop("errors")) is not None:
        errors = Errors(own_errors, layout)
        found |= {"std": errors.std(), "_errors": errors}
    return Fit(**found)


def check_gradient(
    fun: Callable[..., Any],
    x0: Variables,
    args: Any = (),
    *,
    jac: Jac = True,
    order: str = "auto",
    planes: Planes = None,
) -> float:
    """The relative error of the gradient along the set at x0, for the arguments of `minimize`.

    A right gradient gives 1e-6 or less, and a wrong one about the share of it that is wrong.

    >>> import numpy as np
    >>> x0 = np.array([[2.0, 3.0], [1.0, 2.0]])
    >>> check_gradient(lambda x: ((x**2).sum(), 2 * x), x0) < 1e-6
    True
    >>> round(check_gradient(lambda x: ((x**2).sum(), x), x0), 2)
    0.5
    """
    with double_precision(jac == "jax"):
        return _core.check_gradient(_Problem.of_loss(fun, x0, args, jac, order, planes).posed)
