"""The errors of a fit, in the form of its variables."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array, real
from ._functions import Calls
from ._messages import SymparamError, shortage
from ._variables import Layout


def _rows(count: int, length: int) -> Array:
    """Room for so many rows. A system may grant more than it has, and end the process later."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        memory = np.iinfo(np.intp).max
    try:
        if 8 * count * length <= memory:
            return np.empty((count, length))
    except MemoryError:
        pass
    raise shortage(f"a sample of {count} draws of {length} numbers does not fit in memory")


@dataclass(frozen=True)
class Errors:
    found: _core.Errors
    layout: Layout

    def std(self) -> Any:
        return self.layout.split(self.found.std())

    def sample(self, count: int, seed: int) -> Any:
        rows = _rows(count, len(self.layout))
        self.found.sample(rows, seed)
        return self.layout.split(rows)

    def error(self, function: Callable[[Any], Any]) -> Any:
        shapes: list[tuple[int, ...]] = []

        def values(flat: Array) -> Array:
            given = function(self.layout.split(flat))
            if given is None:
                raise SymparamError("the function returns None; expected real numbers")
            found = real("the function's value", given)
            shapes[:] = [found.shape]
            return found.ravel()

        return self.found.error(Calls(values)).reshape(shapes[0])[()]
