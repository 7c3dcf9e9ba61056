"""Timing in turns, for the tables that Python makes whole."""

import time
from collections.abc import Callable

import numpy as np


def medians(*sides: Callable[[], object], rounds: int = 7) -> list[float]:
    """The seconds of each side. They alternate, so that a slow spell hits all alike."""

    def seconds(side: Callable[[], object]) -> float:
        start = time.perf_counter()
        side()
        return time.perf_counter() - start

    return list(np.median([[seconds(side) for side in sides] for _ in range(rounds)], axis=0))
