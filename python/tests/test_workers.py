"""The starts of a study on processes, threads and a cluster. The answer is the same on all."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import symparam as sp
from numpy.testing import assert_allclose, assert_array_equal


@pytest.fixture(scope="module")
def pool():
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def client():
    from distributed import Client

    keys = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", scheduler_kwargs={"dashboard": False}, **keys) as client:
        yield client


@pytest.fixture(params=["count", "map", "unordered", "threads", "dask", "dask futures"])
def workers(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as threads:
            yield threads.map
    elif request.param.startswith("dask"):
        client = request.getfixturevalue("client")
        yield client.map if "futures" in request.param else client.get_executor().map
    elif request.param == "count":
        yield 2
    else:
        pool = request.getfixturevalue("pool")
        yield pool.map if request.param == "map" else pool.imap_unordered


def figures(result):
    minima = [(one.get("cost", one.fun), one.count, one.nfev) for one in result.minima]
    return minima, result.nfev, result.nit, result.reason, result.history.tolist()


def ripples(**keys):
    """A closure, which the standard pickle would refuse."""
    rate = 3.0

    def loss(v):
        return np.sin(rate * v["v"]).sum() + (v["v"] ** 2).sum() / 9 + (v["x"] ** 2).sum()

    start = {"x": np.eye(2), "v": sp.Free([1.0, 2], (-3, 3))}
    bounded = {"type": "ineq", "fun": lambda v: 2 - v["v"][0]}
    return sp.minimize(loss, start, jac="3-point", constraints=bounded, **{"restarts": 7} | keys)


def test_the_answer_does_not_depend_on_the_workers(workers):
    alone, shared = ripples(), ripples(workers=workers)
    assert figures(shared) == figures(alone) and len(alone.minima) > 2
    assert_array_equal(shared.x["v"], alone.x["v"])
    assert figures(ripples(workers=workers, target_loss=0.5)) == figures(ripples(target_loss=0.5))


def test_a_fit_keeps_its_errors(workers):
    def fit(**keys):
        residuals = lambda v: np.array([v[0] ** 2 - 1, (v[0] + 1) / 4]) / 0.1  # noqa: E731
        return sp.least_squares(residuals, sp.Free([1.0]), restarts=9, loss="huber", **keys)

    alone, shared = fit(), fit(workers=workers)
    assert figures(shared) == figures(alone) and len(shared.minima) == 2
    for one, other in zip([alone, *alone.minima], [shared, *shared.minima], strict=True):
        assert_allclose([other.std, other.error(np.abs)], [one.std] * 2, rtol=1e-6)


def test_a_built_in_objective(workers):
    target = np.random.default_rng(3).normal(size=(4, 4)) * 3
    keys = {"sigma": np.ones((4, 4)), "order": "xxpp", "restarts": 11}
    alone, shared = sp.nearest(target, **keys), sp.nearest(target, workers=workers, **keys)
    assert figures(shared) == figures(alone) and alone.minima
    assert_allclose(shared.std, alone.std, rtol=1e-9)


def test_an_exception_of_the_users_comes_back(workers):
    with pytest.raises(ZeroDivisionError):
        sp.minimize(lambda v: 1 / 0, sp.Free([1.0]), restarts=3, workers=workers)


@pytest.mark.parametrize("is_own", [True, False])
def test_jax_keeps_its_digits_in_another_process(is_own, pool, in_float64):
    import jax.numpy as jnp

    centre = jnp.array([1 + 1e-10])
    keys = {"jac": "jax", "restarts": 1, "workers": 2 if is_own else pool.map}
    result = sp.minimize(lambda v: ((v - centre) ** 2).sum(), sp.Free([3.0]), **keys)
    assert result.x[0] == pytest.approx(1 + 1e-10, abs=1e-13)


def test_a_callback_sees_each_start_here_and_may_stop():
    seen = []

    def note(x):
        seen.append(x["v"])
        if len(seen) == 3:
            raise StopIteration

    result = ripples(workers=2, callback=note, restarts=99)
    assert result.status == 99 and figures(result)[:3] == figures(ripples(restarts=2))[:3]


def test_ctrl_c_ends_the_processes_and_hands_back_what_they_found():
    def loss(v):
        time.sleep(600 * (v[0] < 0))
        return (v[0] - 1) ** 2, 2 * (v - 1)

    def interrupt(x):
        main = threading.main_thread().ident
        threading.Timer(0.5, signal.pthread_kill, [main, signal.SIGINT]).start()
        keys.clear()

    others, keys = set(multiprocessing.active_children()), {"restarts": 20, "workers": 2}
    start = sp.Free([2.0], (-9, 3))
    result = sp.minimize(loss, start, callback=lambda x: keys and interrupt(x), **keys)
    assert result.reason == "interrupted" and result.minima[0].x == pytest.approx([1])
    assert set(multiprocessing.active_children()) <= others


def test_ctrl_c_ends_the_threads_of_a_built_in_objective():
    main, threads = threading.main_thread().ident, threading.active_count()
    timer = threading.Timer(0.3, signal.pthread_kill, [main, signal.SIGINT])
    endless = {"method": "sgd", "learning_rate": 1e-12, "maxiter": 10**9, "patience": 0}
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sp.nearest(sp.random(3, seed=0), x0="identity", restarts=3, workers=2, **endless)
    timer.join()
    assert threading.active_count() <= threads


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_plain_script_needs_no_guard():
    code = """if True:
        import multiprocessing, symparam as sp
        multiprocessing.set_start_method("fork")
        found = sp.minimize(lambda v: (v @ v, 2 * v), sp.Free([1.0]), restarts=3, workers=-1)
        assert found.minima[0].count == 4"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)


def test_bad_workers_are_named():
    for bad in (0, -2, 1.5, "many"):
        with pytest.raises(sp.SymparamError, match=r"^workers is"):
            ripples(workers=bad)
    with pytest.raises(sp.SymparamError, match="has returned 0 of 8"):
        ripples(workers=lambda job, starts: [])
    lock = threading.Lock()
    with pytest.raises(sp.SymparamError, match="cannot be sent"):
        sp.minimize(lambda v: lock, sp.Free([1.0]), restarts=1, workers=2)
    with pytest.raises(sp.SymparamError, match="a process has died"):
        sp.minimize(lambda v: os._exit(1), sp.Free([1.0]), restarts=1, workers=2)
    with pytest.warns(sp.SymparamWarning, match="without restarts"):
        ripples(workers=2, restarts=0)
    with pytest.warns(sp.SymparamWarning, match="under maxfev"):
        assert ripples(workers=2, maxfev=500).nfev == 500
