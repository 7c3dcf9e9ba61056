"""A user's own loss."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Array, Planes, dense, reading, whole
from ._messages import SymparamError
from ._solver import Options, Result, config, solved

if TYPE_CHECKING:
    from typing_extensions import Unpack

Function = Callable[[Any], Any]
_SCIPY_OPTIONS = {"disp": "progress", "maxfun": "maxfev", "maxcor": "memory"}


class Iterate(NamedTuple):
    """The state after a step."""

    x: Array
    fun: float
    nit: int


def _by_torch(fun: Function) -> Function:
    import torch

    def both(x: Array) -> tuple[Any, Any]:
        with torch.enable_grad():
            tensor = torch.from_numpy(x).requires_grad_()
            value = fun(tensor)
            gradient = None
            if torch.is_tensor(value) and value.numel() == 1 and value.requires_grad:
                (gradient,) = torch.autograd.grad(value, tensor, allow_unused=True)
            if gradient is None:
                raise SymparamError("fun must return a tensor of one element that depends on x")
            return value, gradient

    return both


@contextmanager
def _double_precision(jac: Any) -> Iterator[None]:
    """JAX would round x to float32. A function that it has compiled keeps its constants in the
    precision of that time, so its caches are cleared on the way in and on the way out."""
    if not (isinstance(jac, str) and jac == "jax"):
        yield
        return
    import jax
    import jax.experimental

    if jax.numpy.zeros(()).dtype == "float64":
        yield
        return
    jax.clear_caches()
    try:
        # Older versions have the switch in `experimental`.
        with vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"](True):
            yield
    finally:
        jax.clear_caches()


def _by_jax(fun: Function) -> Function:
    import jax

    differentiated = jax.value_and_grad(fun)
    return lambda x: differentiated(jax.numpy.asarray(x))


def _with_gradient(fun: Function, jac: Any, args: tuple[Any, ...]) -> Function:
    if callable(jac):
        return lambda x: (fun(x.copy()), jac(x, *args))
    if jac is True:
        return fun
    if jac in ("torch", "jax"):
        return _by_torch(fun) if jac == "torch" else _by_jax(fun)
    raise SymparamError(f'jac is {jac!r}; expected True, a function, "torch" or "jax"')


def _checked(both: Function) -> Callable[[Array], tuple[float, Array]]:
    def evaluate(x: Array) -> tuple[float, Array]:
        shape, found = x.shape, both(x)
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise SymparamError(
                "with jac=True, fun must return (value, gradient); "
                'for a value alone, set jac to a function, "torch" or "jax"'
            )
        value, gradient = dense("the value", found[0]), dense("the gradient", found[1])
        if found[0] is None or value.size != 1 or value.dtype.kind == "c":
            raise SymparamError(f"the value is {found[0]!r}; expected one real number")
        if gradient.shape not in (shape, (shape[0] * shape[1],)) or gradient.dtype.kind == "c":
            raise SymparamError(
                f"the gradient has the shape {gradient.shape}; expected {shape} and real numbers"
            )
        return value.item(), gradient.reshape(shape)

    return evaluate


def _stopping(callback: Callable[..., Any]) -> Callable[[Array, float, int], bool]:
    try:
        takes_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:
        takes_result = False

    def stops(x: Array, fun: float, nit: int) -> bool:
        try:
            if takes_result:
                callback(intermediate_result=Iterate(x, fun, nit))
            else:
                callback(x)
        except StopIteration:
            return True
        return False

    return stops


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: bool | str | Callable[..., ArrayLike] = True,
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    lower_bound: float | None = None,
    options: Mapping[str, Any] | None = None,
    order: str = "auto",
    planes: Planes = None,
    **keywords: Unpack[Options],
) -> Result:
    """Minimizes `fun(x, *args)` over symplectic x, from the symplectic 2d×2d or 2d×2k matrix x0.

    jac
        True where `fun` returns (value, gradient), with the gradient in x's entries as if they were
        free; a function that returns that gradient; or "torch" or "jax", where `fun` gets a float64
        tensor and returns the value alone.
    callback
        Called after each step with x, or with an `Iterate` if its one parameter is named
        `intermediate_result`. It may raise StopIteration.
    maxfev
        The budget of evaluations.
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
    every = {
        **keywords,
        **{_SCIPY_OPTIONS.get(key, key): value for key, value in (options or {}).items()},
    }
    budget = every.pop("maxfev", maxfev)
    extra = args if isinstance(args, tuple) else (args,)
    evaluate = _checked(_with_gradient(lambda x: fun(x, *extra), jac, extra))
    task = {
        "options": config(every),
        "maxfev": None if budget is None else whole("maxfev", budget, 1),
        "lower_bound": None if lower_bound is None else float(lower_bound),
        "callback": None if callback is None else _stopping(callback),
    }
    start, how = dense("x0", x0), reading(order, planes)
    with _double_precision(jac):
        return solved(lambda bar: _core.minimize(evaluate, start, how, task | {"bar": bar}), every)


def check_gradient(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: bool | str | Callable[..., ArrayLike] = True,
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
    extra = args if isinstance(args, tuple) else (args,)
    evaluate = _checked(_with_gradient(lambda x: fun(x, *extra), jac, extra))
    with _double_precision(jac):
        return _core.check_gradient(evaluate, dense("x0", x0), reading(order, planes))
