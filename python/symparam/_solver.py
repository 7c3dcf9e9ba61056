"""What all solves share: their options and their progress bar."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, TypedDict

from ._arrays import whole
from ._messages import SymparamError, respell

if sys.version_info >= (3, 11):
    from typing import Unpack as Unpack
else:
    from typing_extensions import Unpack as Unpack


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
    #: "general", "passive", "positive" or "singular".
    set: str
    chart: str
    restarts: int
    target_loss: float
    patience: int
    refactor_every: int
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


def solved(
    solve: Callable[[Bar | None], dict[str, Any]], options: Mapping[str, Any]
) -> dict[str, Any]:
    """The fields of the result of `solve`, which gets a bar if the options ask for one."""
    bar = Bar() if options.get("progress") else None
    try:
        found = solve(bar)
        if bar is not None:
            stop = found["message"].partition(":")[0]
            bar.show(f"{stop} after {found['nit']} steps  loss {found['fun']:.3e}")
    finally:
        if bar is not None:
            print(file=sys.stderr)
    return found if found["success"] else found | {"message": respell(found["message"])}
