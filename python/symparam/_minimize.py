"""A user's own problem: a loss or residuals, of one variable or several, with constraints."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ._arrays import Planes
from ._functions import Jac
from ._origin import Origin
from ._problem import Problem
from ._results import Fit, Result
from ._solver import Options, Unpack, robust_keys
from ._variables import Variables


def minimize(
    fun: Callable[..., Any],
    x0: Variables | Result | Fit,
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
        number is ∂f/∂Re + i·∂f/∂Im. Or a result, with its kinds of variable, its bounds, its order
        and the curvature that it has learned.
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
        `intermediate_result`. It may raise StopIteration. With `workers`, it is called after each
        start instead.
    maxfev
        The most calls of `fun`, those for differences included.
    lower_bound
        A value that the loss is never below, such as 0 for a sum of squares. A start there is then
        known for a minimum, and a large x for no divergence.
    options
        More keywords, as SciPy takes them.

    `method`, `tol`, `maxiter`, `restarts`, `workers` and `progress` are among the `Options`. With
    restarts, the result lists the distinct `minima`. The solver learns the loss's scales from its
    gradients, so x needs none of its own. Where the loss is NaN, it steps back.

    >>> import numpy as np
    >>> target = np.array([[2.0, 3.0], [1.0, 2.0]])
    >>> result = minimize(lambda x: (((x - target) ** 2).sum(), 2 * (x - target)), np.eye(2))
    >>> result.success, np.allclose(result.x, target)
    (True, True)
    """
    origin = Origin.of(x0, order, planes)
    problem = Problem("minimize", fun, origin, args, jac, bounds, constraints, lower_bound, metric)
    return problem.minimum(callback, {"maxfev": maxfev, **keywords, **(options or {})})


def minimax(
    fun: Callable[..., Any],
    x0: Variables | Result | Fit,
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
    origin = Origin.of(x0, order, planes)
    problem = Problem("minimax", fun, origin, args, jac, bounds, constraints, lower_bound)
    return problem.minimum(callback, {"maxfev": maxfev, **keywords, **(options or {})})


def least_squares(
    fun: Callable[..., Any],
    x0: Variables | Result | Fit,
    args: Any = (),
    *,
    jac: Jac = "2-point",
    bounds: Any = None,
    loss: str = "linear",
    f_scale: float = 1.0,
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
    loss, f_scale
        SciPy's "soft_l1", "huber", "cauchy" or "arctan" plays down residuals beyond `f_scale`. The
        result's `outliers` marks those beyond three times that.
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
    origin, robust = Origin.of(x0, order, planes), robust_keys(loss, f_scale)
    problem = Problem("least_squares", fun, origin, args, jac, bounds, loss=robust)
    return problem.fit(callback, {"maxfev": max_nfev, **keywords})


def check_gradient(
    fun: Callable[..., Any],
    x0: Variables | Result | Fit,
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
    return Problem("minimize", fun, Origin.of(x0, order, planes), args, jac).check_gradient()
