"""Work that does not fit in memory raises, and the process lives on."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource
import numpy as np, symparam as sp
from scipy import sparse
rng = np.random.default_rng(0)
a = {array}
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 2**29
resource.setrlimit(resource.RLIMIT_AS, (size, size))
try:
    sp.{call}
except MemoryError as error:
    print(error)
"""
LINKS = "sparse.coo_matrix((np.ones(160_000), rng.integers(40_000, size=(2, 160_000))))"


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize(
    ("array", "call", "advice"),
    [
        ("rng.normal(size=(100_000, 4))", "regression(a, a)", 'samples="rows"'),
        (LINKS, "trace(a + a.T + 40 * sparse.eye(40_000), 2, order='xxpp')", "Cholesky"),
        ("np.eye(8000)", "check(a)", ""),
        ("np.eye(8000)", "minimize(lambda x: (0, x), a)", ""),
        ("20_000", "random(a)", ""),
        ("np.eye(4)", "least_squares(lambda x: x - 2, a).sample(10**9)", "draws"),
        ("np.eye(4)", "nearest(a, sigma=a + 1).sample(10**7)", "draws"),
        ("np.eye(4)", "nearest(a, sigma=a + 1).sample(2**62)", "draws"),
    ],
)
def test_a_shortage_is_a_memory_error(array, call, advice):
    script = SCRIPT.format(array=array, call=call)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout and advice in done.stdout, done.stderr
