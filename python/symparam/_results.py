"""What a solve returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array, whole
from ._errors import Errors
from ._messages import SymparamError, respell

#: A printed result names so many outliers and minima.
_SHOWN = 10


class _Lazy:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return None
        if callable(vars(instance)[self.name]):
            vars(instance)[self.name] = vars(instance)[self.name]()
        return vars(instance)[self.name]

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self.name] = value


def _params_of(x: Array | None, order: str, planes: list[float], seed: int) -> Any:
    """Those of a stack are in nested lists."""
    if x is not None and x.ndim > 2:
        return [_params_of(one, order, planes, seed) for one in x]
    return None if x is None else _core.params_of(x, order, planes, seed)


def _params(
    matrices: list[Array | None], keys: list[str] | None, order: str, planes: list[float], seed: int
) -> Any:
    found = [_params_of(x, order, planes, seed) for x in matrices]
    if keys is None:
        return found[0]
    return {key: one for key, one, x in zip(keys, found, matrices, strict=True) if x is not None}


def lazy_params(
    matrices: list[Array | None],
    keys: list[str] | None,
    order: str,
    planes: list[float],
    options: Mapping[str, Any],
) -> Callable[[], Any]:
    """Algorithm 1 on each square matrix, for later: it can cost more than the solve."""
    square = [x.copy() if x is not None and x.shape[-2] == x.shape[-1] else None for x in matrices]
    return partial(_params, square, keys, order, planes, whole("seed", options.get("seed", 0)))


def common_fields(found: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the core's fields, without those that only a study reads."""
    own = {key: value for key, value in found.items() if key not in ("standing", "errors")}
    return own if own["success"] else own | {"message": respell(own["message"])}


def _listed(items: list[str]) -> str:
    return f"[{', '.join(items[:_SHOWN])}{', ...' if len(items) > _SHOWN else ''}]"


def _show_outliers(mask: Any) -> str:
    places = [str(at[0] if len(at) == 1 else tuple(at)) for at in np.argwhere(mask).tolist()]
    return f"<{len(places)} of {mask.size}{' at ' + _listed(places) if places else ''}>"


def _show_minima(minima: list[Any]) -> str:
    return _listed([f"<{one.get('cost', one.fun):.12g} from {one.count} starts>" for one in minima])


def _show_active(mask: Any) -> str | None:
    if isinstance(mask, Mapping):
        mask = {key: own for key, own in mask.items() if own.any()}
    return repr(mask) if (mask if isinstance(mask, Mapping) else mask.any()) else None


#: The fields that are printed in short, and only where they say something.
_BRIEF: dict[str, Callable[[Any], str | None]] = {
    "chi2": "{:.6g}".format,
    "dof": str,
    "outliers": _show_outliers,
    "active_mask": _show_active,
    "minima": _show_minima,
}


class _Record:
    """Fields that can also be read as keys, as those of SciPy's results can."""

    _errors: Errors | None

    def __repr__(self) -> str:
        def shown(name: str) -> str | None:
            if name not in _BRIEF:
                return repr(self[name])
            return None if self[name] is None else _BRIEF[name](self[name])

        texts = {one.name: shown(one.name) for one in fields(self) if one.repr}  # type: ignore[arg-type]
        listed = ", ".join(f"{name}={text}" for name, text in texts.items() if text is not None)
        return f"{type(self).__name__}({listed})"

    def keys(self) -> list[str]:
        own = [one.name for one in fields(self) if not one.name.startswith("_")]  # type: ignore[arg-type]
        return own if "njev" in own else [*own, "njev"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, key: object) -> bool:
        return key in self.keys()

    def __getitem__(self, key: str) -> Any:
        if not hasattr(self, key):
            raise KeyError(key)
        return getattr(self, key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default

    def items(self) -> list[tuple[str, Any]]:
        return [(key, self[key]) for key in self]

    def __getstate__(self) -> dict[str, Any]:
        """A copy has every figure, but neither `error` nor `sample`."""
        return {key: self[key] for key in vars(self)} | {"_errors": None}

    def _known_errors(self) -> Errors:
        if self._errors is None:
            raise SymparamError(
                "this result has no errors; those of least_squares, regression and nearest with "
                "sigma have, from their first Jacobian on and until they are copied"
            )
        return self._errors

    def error(self, function: Callable[[Any], Any]) -> Any:
        """One standard deviation of each value of `function(x)`, such as a tune, to first order.

        The function gets NumPy arrays near x, each on its set, a few times for each degree of
        freedom. The error is infinite for a value that the data leave open.

        >>> import numpy as np, symparam as sp
        >>> fit = sp.least_squares(lambda v: (v - [3, 4]) / 0.1, sp.Free([1.0, 1.0]))
        >>> float(fit.error(np.prod).round(6))
        0.5
        """
        return self._known_errors().error(function)

    def sample(self, count: int, seed: int = 0) -> Any:
        """Values of x that are drawn with the errors of the fit, each on its set, along a new first
        axis. It warns where the fit is not linear over their range."""
        return self._known_errors().sample(whole("count", count, 1), whole("seed", seed))


@dataclass(repr=False)
class Result(_Record):
    """The end of a solve. It can be the start of another."""

    #: The best matrix, the best 2d×2k columns, or a dict of the variables.
    x: Any
    fun: float
    #: For a fit to data: the sum of the squared residuals, and its degrees of freedom.
    chi2: float | None = field(default=None, kw_only=True)
    dof: int | None = field(default=None, kw_only=True)
    #: Under a robust loss, whether each entry of the data is off by more than 3·f_scale.
    outliers: Any = field(default=None, kw_only=True)
    success: bool
    #: 0 converged, 1 out of budget, 2 stalled, 3 diverged, 99 stopped by the callback.
    status: int
    message: str
    nit: int
    nfev: int
    gradient_norm: float
    #: That of x, as `check` measures it.
    defect: float
    order: str
    #: The loss after each step.
    history: Array = field(repr=False)
    #: The 2d² + 3d numbers of a square x, if Algorithm 1 finds accurate ones; or a dict of them.
    params: Any = _Lazy()
    #: The constant of a `regression`.
    offset: Array | None = None
    #: The symplectic eigenvalues of a `trace`, ascending.
    eigenvalues: Array | None = None
    #: One for each value of each constraint: ∇f = Σ multiplierᵢ·∇cᵢ along the set.
    #: Those of a matrix inequality are the entries of a matrix.
    multipliers: Array | None = None
    #: The most by which a constraint is not met.
    maxcv: float = 0.0
    #: For `regression` and `nearest` with `sigma`, one standard deviation of each entry of x.
    std: Any = _Lazy()
    #: For those, if x is a stable map: its tunes, and one standard deviation of each.
    tunes: Any = _Lazy()
    tunes_std: Any = _Lazy()
    #: Why the run ended: "minimum" or "target" for a success, and else "budget", "infeasible",
    #: "wrong_gradient", "undefined", "infimum_at_infinity", "unbounded", "no_progress" or
    #: "interrupted".
    reason: str = field(default="", kw_only=True)
    #: For each constraint: its calls, those for differences included, and its Jacobians.
    constr_nfev: list[int] | None = field(default=None, kw_only=True)
    constr_njev: list[int] | None = field(default=None, kw_only=True)
    #: With restarts, a result for each distinct converged loss, ascending.
    minima: "list[Result] | None" = field(default=None, kw_only=True)
    #: The starts that have ended in this minimum.
    count: int = field(default=1, repr=False, kw_only=True)
    _origin: dict[str, Any] | None = field(default=None, repr=False, compare=False, kw_only=True)
    _memory: _core.Memory | None = field(default=None, repr=False, compare=False, kw_only=True)
    _errors: Errors | None = field(default=None, repr=False, compare=False)
    _njev: int | None = field(default=None, repr=False, kw_only=True)

    @property
    def njev(self) -> int:
        """The gradients that were taken. Unless those are differences, most calls give one."""
        return self.nfev if self._njev is None else self._njev


@dataclass(repr=False)
class Fit(_Record):
    """The end of `least_squares`. It shares the fields of a `Result`, except `fun`."""

    x: Any
    #: ½‖r‖², or half the sum of the robust costs; and r.
    cost: float
    fun: Array = field(repr=False)
    #: ‖r‖², and the number of residuals less that of the directions which they determine.
    chi2: float | None = field(default=None, kw_only=True)
    dof: int | None = field(default=None, kw_only=True)
    #: Under a robust loss, whether each residual is beyond 3·f_scale, and so was played down.
    outliers: Any = field(default=None, kw_only=True)
    #: In the form of x: -1 for a free number at its lower bound, 1 at its upper one, and else 0.
    active_mask: Any = field(default=None, kw_only=True)
    success: bool
    status: int
    message: str
    nit: int
    #: The calls of the function, those for differences included; and the Jacobians.
    nfev: int
    njev: int
    gradient_norm: float
    defect: float
    order: str
    history: Array = field(repr=False)
    params: Any = _Lazy()
    #: One standard deviation of each entry of x. It is infinite where the data leave an entry open.
    std: Any = None
    reason: str = field(default="", kw_only=True)
    #: With restarts, a result for each distinct converged loss, ascending.
    minima: "list[Fit] | None" = field(default=None, kw_only=True)
    #: The starts that have ended in this minimum.
    count: int = field(default=1, repr=False, kw_only=True)
    _origin: dict[str, Any] | None = field(default=None, repr=False, compare=False, kw_only=True)
    _memory: _core.Memory | None = field(default=None, repr=False, compare=False, kw_only=True)
    _errors: Errors | None = field(default=None, repr=False, compare=False)
