import signal
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def data():
    return lambda name: np.loadtxt(ROOT / "data" / name)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def in_float64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="session")
def ctrl_c():
    """A shell's background job starts with Ctrl-C ignored, and a test of it would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
