"""Ctrl-C ends long work in the core. Each job would take minutes, so a run without it shows."""

import signal
import threading

import numpy as np
import pytest
import symparam as sp


def assert_interrupted(work):
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        timer.cancel()


@pytest.mark.parametrize("function", [sp.normal_form, sp.bloch_messiah, sp.check])
def test_a_stack(function):
    stack = np.broadcast_to(sp.random(60, seed=0), (2000, 120, 120))
    assert_interrupted(lambda: function(stack))


def test_the_draws_of_a_fit_end_before_their_last(monkeypatch):
    rows = np.zeros((500_000, 24 * 24))
    monkeypatch.setattr("symparam._errors._rows", lambda count, length: rows)
    fit = sp.nearest(sp.random(12, seed=0), sigma=np.full((24, 24), 1e-4))
    assert fit.std.max() < 1e-3
    assert_interrupted(lambda: fit.sample(len(rows)))
    assert not rows[-1].any()
