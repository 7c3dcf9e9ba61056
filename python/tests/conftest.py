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
