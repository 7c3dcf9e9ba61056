"""What all solves share: their options, their progress bar and their result."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

from . import _core
from ._arrays import Array, whole
from ._messages import SymparamError, respell


class Options(TypedDict, total=False):
    """The solver's keywords. Those from `chart` on are the keys of a config's [optimizer]."""

    #: "auto", "lbfgs", "newton", "adam" or "sgd".
    method: str | None
    #: Converged at this estimated relative distance from a stationary point, or else at rounding.
    tol: float | None
    #: The budget of steps (5000).
    maxiter: int | None
    #: Whether to show a bar on stderr.
    progress: bool
    seed: int
    #: "general", "positive" or "singular".
    set: str
    chart: str
    restarts: int
    target_loss: float
    patience: int
    memory: int
    learning_rate: float
    schedule: str
    clip: float
    momentum: float
    beta1: float
    beta2: float
    epsilon: float


_KEYS = {"method": "kind", "tol": "tolerance", "maxiter": "steps"}
_SCIPY_METHODS = {"l-bfgs-b": "lbfgs", "bfgs": "auto", "newton-cg": "newton"}


@dataclass(slots=True)
class Result:
    """The end of a solve. Its fields can also be read as keys, as those of SciPy's can."""

    #: The best matrix, or the best 2d×2k columns.
    x: Array
    fun: float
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
    #: The 2d² + 3d numbers of a square x, unless Algorithm 1 found no accurate ones.
    params: _core.Params | None = None
    #: The constant of a `regression`.
    offset: Array | None = None
    #: The symplectic eigenvalues of a `trace`, ascending.
    eigenvalues: Array | None = None

    def __post_init__(self) -> None:
        if not self.success:
            self.message = respell(self.message)

    @property
    def njev(self) -> int:
        """Each evaluation gives a gradient."""
        return self.nfev

    def __getitem__(self, key: str) -> Any:
        if not hasattr(self, key):
            raise KeyError(key)
        return getattr(self, key)


def config(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as the core takes them: `seed`, `set`, and the others under `optimizer`."""
    keys: dict[str, Any] = {"optimizer": {}, "seed": 0, "set": "general"}
    for key, value in options.items():
        if key not in Options.__annotations__:
            known = ", ".join(Options.__annotations__)
            raise SymparamError(f"unknown option `{key}`; expected one of {known}")
        if key == "method":
            value = _SCIPY_METHODS.get(str(value).lower(), value)
        if key == "seed":
            keys[key] = whole(key, value)
        elif key == "set":
            keys[key] = "general" if value is None else str(value)
        elif key != "progress":
            keys["optimizer"][_KEYS.get(key, key)] = value
    return keys


class Bar:
    """A line on stderr, which a notebook shows too."""

    WIDTH = 30

    def __call__(self, step: int, budget: int, loss: float) -> None:
        done = self.WIDTH * step // max(budget, 1)
        self.show(f"[{'#' * done:{self.WIDTH}}] {step}/{budget}  loss {loss:.3e}")

    def show(self, line: str) -> None:
        print(f"\r{line:70}", end="", file=sys.stderr, flush=True)


def solved(solve: Callable[[Bar | None], dict[str, Any]], options: Mapping[str, Any]) -> Result:
    """The result of `solve`, which gets a bar if the options ask for one."""
    if not options.get("progress"):
        return Result(**solve(None))
    bar = Bar()
    try:
        result = Result(**solve(bar))
        bar.show(
            f"{result.message.partition(':')[0]} after {result.nit} steps  loss {result.fun:.3e}"
        )
        return result
    finally:
        print(file=sys.stderr)
