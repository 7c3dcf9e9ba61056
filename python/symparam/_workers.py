"""Where the starts of a study run: in turn, on a pool of our own, or on a user's `map`."""

import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

from ._arrays import whole
from ._autodiff import double_precision, has_double_precision
from ._messages import SymparamError

#: Takes the number of a start.
Job: TypeAlias = Callable[[int], Any]
Map: TypeAlias = Callable[[Job, Iterable[int]], Iterable[Any]]


def read(workers: Any) -> int | Map:
    """A count, or a map."""
    if callable(workers):
        return workers  # type: ignore[no-any-return]
    if isinstance(workers, int) and workers == -1:
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    try:
        return 1 if workers is None else whole("workers", workers, 1)
    except SymparamError:
        raise SymparamError(
            f"workers is {workers!r}; expected a count, -1 for all cores, or a map such as pool.map"
        ) from None


def _pickled(job: Job) -> bytes:
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return cloudpickle.dumps(job)  # type: ignore[no-any-return]
    except Exception as error:
        raise SymparamError(
            f"workers: the problem cannot be sent to another process: {error}"
        ) from error


@lru_cache(maxsize=1)
def _unpickled(payload: bytes) -> Job:
    """A worker keeps its job, and with that whatever the user's functions have compiled."""
    return pickle.loads(payload)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class _Received:
    """A job in another process. JAX would round its arrays if it unpickled them in 32 bits."""

    payload: bytes
    is_double: bool

    def __call__(self, start: int) -> Any:
        with double_precision(self.is_double):
            return _unpickled(self.payload)(start)


class _Sendable:
    """A job that any map can pickle, though the user's functions be lambdas or closures."""

    def __init__(self, job: Job) -> None:
        self.job, self.is_double = job, has_double_precision()

    def __call__(self, start: int) -> Any:
        return self.job(start)

    @cached_property
    def payload(self) -> bytes:
        return _pickled(self.job)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Received, (self.payload, self.is_double)


def _prepare_worker(is_double: bool) -> None:
    """Ctrl-C is for the caller to handle. JAX gets the caller's precision, if it is ever needed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if is_double:
        os.environ["JAX_ENABLE_X64"] = "1"
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_enable_x64", True)


def _may_have_threads() -> bool:
    """A forked copy of PyTorch, or of a JAX that has computed, would wait for threads it lacks."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    has_computed = getattr(bridge, "backends_are_initialized", lambda: "jax" in sys.modules)
    return "torch" in sys.modules or bool(has_computed())


def _as_they_end(pool: Executor, job: Job, starts: range) -> Iterator[Any]:
    return (future.result() for future in as_completed([pool.submit(job, n) for n in starts]))


@contextmanager
def on_threads(count: int, job: Job, starts: range) -> Iterator[Iterable[Any]]:
    """The caller must see to it that the jobs under way end when it leaves."""
    pool = ThreadPoolExecutor(count)
    try:
        yield _as_they_end(pool, job, starts)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def on_processes(count: int, job: Job, starts: range) -> Iterator[Iterable[Any]]:
    context = multiprocessing.get_context("spawn" if _may_have_threads() else None)
    sent, others = _Received(_pickled(job), False), set(multiprocessing.active_children())
    prepared = (_prepare_worker, (has_double_precision(),))
    pool = ProcessPoolExecutor(min(count, len(starts)), context, *prepared)
    ours: set[multiprocessing.process.BaseProcess] = set()
    try:
        outcomes = _as_they_end(pool, sent, starts)
        ours = set(multiprocessing.active_children()) - others
        yield outcomes
    except BrokenProcessPool as error:
        raise SymparamError(
            "workers: a process has died. A script that starts processes needs its work under "
            '`if __name__ == "__main__":`'
        ) from error
    finally:
        for worker in ours:
            worker.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def on_map(apply: Map, job: Job, starts: range) -> Iterator[Iterable[Any]]:
    """A map may return futures, as that of a Dask client does."""

    def outcomes() -> Iterator[Any]:
        for found in apply(_Sendable(job), starts):
            yield found.result() if hasattr(found, "result") else found

    each = outcomes()
    try:
        yield each
    finally:
        each.close()  # type: ignore[attr-defined]
