"""What all solves share: their options and their progress bar."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypedDict

from ._arrays import whole
from ._messages import SymparamError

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
    #: Where the `restarts` run: on so many processes, or threads for a built-in objective; on all
    #: cores for -1; or on any `map`, such as that of a pool or of a Dask or Ray executor.
    workers: int | Callable[..., Any] | None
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


def config(options: Mapping[str, Any], start: int = 0) -> dict[str, Any]:
    """The options as the core takes them, for the start with this number."""
    keys: dict[str, Any] = {"optimizer": {}, "seed": 0, "set": "general", "start": start}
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
        elif key not in ("progress", "workers"):
            keys["optimizer"][_KEYS.get(key, key)] = value
    return keys


def robust_keys(loss: str, f_scale: float) -> tuple[str, float]:
    """A fit's loss and its scale. The core knows the names."""
    if not isinstance(loss, str):
        raise SymparamError(f'loss is {loss!r}; expected a name, such as "soft_l1"')
    try:
        return loss, float(f_scale)
    except (TypeError, ValueError):
        raise SymparamError(f"f_scale is {f_scale!r}; expected a positive number") from None


class Bar:
    """A line on stderr, which a notebook shows too."""

    WIDTH = 30

    def __call__(self, step: int, budget: int, loss: float) -> None:
        self.count(step, budget, f" loss {loss:.3e}")

    def count(self, done: int, most: int, text: str) -> None:
        self._show(
            f"[{'#' * (self.WIDTH * done // max(most, 1)):{self.WIDTH}}] {done}/{most} {text}"
        )

    def conclude(self, message: str, steps: int, loss: float) -> None:
        self._show(f"{message.partition(':')[0]} after {steps} steps  loss {loss:.3e}")

    def _show(self, line: str) -> None:
        print(f"\r{line:70}", end="", file=sys.stderr, flush=True)


@contextmanager
def bar_of(options: Mapping[str, Any]) -> Iterator[Bar | None]:
    """A bar, if the options ask for one."""
    if not options.get("progress"):
        yield None
        return
    try:
        yield Bar()
    finally:
        print(file=sys.stderr)
