"""Restarts. Each start is a solve of its own, so it ends alike wherever it runs."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from . import _core, _workers
from ._arrays import Array
from ._messages import SymparamError, UndefinedStartError, collected_warnings, warn
from ._results import Fit, Result
from ._solver import Bar, bar_of, config

#: The fields that the core gives.
Found: TypeAlias = dict[str, Any]
#: Takes the flat x, the loss or the residuals, and the steps, and says whether to stop.
Callback: TypeAlias = Callable[[Array, Any, int], bool]
R = TypeVar("R", Result, Fit)


class Start(NamedTuple):
    """One run: of the user's start, which has the number 0, or of a random one."""

    number: int = 0
    maxfev: int | None = None
    callback: Callback | None = None
    #: Called now and then with the step, the budget and the loss. It may end the run by raising.
    watch: Callable[[int, int, float], None] | None = None


@dataclass(frozen=True)
class Solve(Generic[R]):
    """A problem, as a study needs it."""

    #: This alone is sent to the workers.
    run: Callable[[Start], Found]
    finish: Callable[[Found], R]
    #: A run of no steps from a result, for its errors: those cannot pass between processes.
    revisit: Callable[[R], Found]
    #: Whether `run` releases the GIL.
    takes_threads: bool = False


@dataclass
class _Outcome:
    number: int
    #: Nothing where the problem is undefined at this start, as `refusal` says.
    found: Found | None
    calls: int
    warnings: list[str]
    refusal: str = ""
    has_lost_errors: bool = False

    def __getstate__(self) -> dict[str, Any]:
        if self.found is None or self.found.get("errors") is None:
            return vars(self)
        return vars(self) | {"found": self.found | {"errors": None}, "has_lost_errors": True}


def _attempt(run: Callable[[Start], Found], start: Start) -> _Outcome:
    with collected_warnings() as heard:
        try:
            found = run(start)
        except UndefinedStartError as error:
            return _Outcome(start.number, None, error.calls, heard, str(error))
    return _Outcome(start.number, found, found["nfev"], heard)


def _job(run: Callable[[Start], Found], like: Start, number: int) -> _Outcome:
    return _attempt(run, like._replace(number=number))


def _cut_short(reason: str, status: int, message: str) -> Found:
    return {"success": False, "reason": reason, "status": status, "message": message}


_SPENT = _cut_short("budget", 1, "out of steps: the evaluations have reached maxfev")
_STOPPED = _cut_short("interrupted", 99, "interrupted: the callback raised StopIteration")
_INTERRUPTED = _cut_short("interrupted", 99, "interrupted: by Ctrl-C")
_COUNTS = ("nit", "njev", "constr_nfev", "constr_njev")


@dataclass
class _Tally:
    """The starts that have ended."""

    ranking: _core.Ranking = field(default_factory=_core.Ranking)
    starts: int = 0
    calls: int = 0
    counts: dict[str, Any] = field(default_factory=lambda: {"nit": 0})
    histories: list[Array] = field(default_factory=list)
    refusal: str = ""
    #: The fields that say why the study has ended before its last start, if it has.
    ending: Found | None = None

    def add(self, outcome: _Outcome) -> None:
        self.starts, self.calls = self.starts + 1, self.calls + outcome.calls
        self.refusal = self.refusal or outcome.refusal
        if (found := outcome.found) is None:
            return
        for key in set(_COUNTS) & set(found):
            self.counts[key] = np.add(self.counts.get(key, 0), found[key]).tolist()
        self.histories.append(found["history"])
        self.ranking.add((*found["standing"], found["success"]), outcome)
        self.ending = self.ending or {"target": {}, "interrupted": _STOPPED}.get(found["reason"])

    def show(self, bar: Bar | None, starts: int) -> None:
        if bar is not None:
            best = self.ranking.best()
            loss = np.nan if best is None else best[0].found["fun"]
            bar.count(self.starts, starts, f"starts  loss {loss:.3e}")


def _in_turn(
    run: Callable[[Start], Found], like: Start, starts: int, tally: _Tally
) -> Iterator[_Outcome]:
    """The starts share the budget, and the callback counts the steps of all."""

    def callback(x: Array, fun: Any, nit: int) -> bool:
        return like.callback is not None and like.callback(x, fun, tally.counts["nit"] + nit)

    for number in range(starts):
        left = None if like.maxfev is None else like.maxfev - tally.calls
        outcome = _attempt(run, Start(number, left, like.callback and callback))
        yield outcome
        is_whole = number == starts - 1 and (outcome.found or {}).get("reason") != "budget"
        if left is not None and outcome.calls >= left and not is_whole:
            tally.ending = _SPENT
            return


def _in_order(outcomes: Iterable[_Outcome], early: dict[int, _Outcome]) -> Iterator[_Outcome]:
    """By their numbers, so that the clock decides no tie. Those that must wait are in `early`."""
    due = 0
    for outcome in outcomes:
        early[outcome.number] = outcome
        while due in early:
            yield early.pop(due)
            due += 1


class _CancelledError(Exception):
    """Ends a start on a thread, once its study is over."""


def _heed(is_over: threading.Event, *progress: float) -> None:
    if is_over.is_set():
        raise _CancelledError


def _gather(
    solve: Solve[R], like: Start, starts: int, workers: int | _workers.Map, bar: Bar | None
) -> _Tally:
    tally, early, is_over = _Tally(), dict[int, _Outcome](), threading.Event()
    source: AbstractContextManager[Iterable[_Outcome]]
    if callable(workers):
        source = _workers.on_map(workers, partial(_job, solve.run, Start()), range(starts))
    elif workers == 1:
        source = nullcontext(_in_turn(solve.run, like, starts, tally))
    elif solve.takes_threads:
        job = partial(_job, solve.run, Start(watch=partial(_heed, is_over)))
        source = _workers.on_threads(workers, job, range(starts))
    else:
        source = _workers.on_processes(workers, partial(_job, solve.run, Start()), range(starts))
    with source as outcomes:
        try:
            tally.show(bar, starts)
            for outcome in _in_order(outcomes, early):
                tally.add(outcome)
                tally.show(bar, starts)
                if workers != 1 and like.callback and (found := outcome.found):
                    fun = found.get("residuals", found["fun"])
                    if like.callback(found["x"].copy(), fun, tally.counts["nit"]):
                        tally.ending = _STOPPED
                if tally.ending is not None:
                    break
        except KeyboardInterrupt:
            for number in sorted(early):
                tally.add(early[number])
            if tally.ranking.best() is None:
                raise
            tally.ending = _INTERRUPTED
        finally:
            is_over.set()
    if tally.ending is None and tally.starts != starts:
        raise SymparamError(f"workers: the map has returned {tally.starts} of {starts} results")
    return tally


def _result(solve: Solve[R], tally: _Tally) -> R:
    def finish(outcome: _Outcome, count: int, whole: Found) -> R:
        assert outcome.found is not None
        if outcome.has_lost_errors:
            with collected_warnings():
                again = solve.revisit(solve.finish(outcome.found))
            outcome.found["errors"], outcome.has_lost_errors = again["errors"], False
        return solve.finish(outcome.found | whole | {"count": count})

    if (best := tally.ranking.best()) is None:
        raise SymparamError(f"{tally.refusal}, nor at any random start")
    for warning in best[0].warnings:
        warn(warning)
    totals = tally.counts | {"nfev": tally.calls, "history": np.concatenate(tally.histories)}
    result = finish(*best, totals | (tally.ending or {}))
    result.minima = [finish(outcome, count, {}) for outcome, count in tally.ranking.minima()]
    return result


def solved(solve: Solve[R], like: Start, options: Mapping[str, Any]) -> R:
    """The result from the user's start, or the best of a study if the options ask for restarts."""
    restarts = _core.restarts(config(options)) if "restarts" in options else 0
    workers = _workers.read(options["workers"]) if "workers" in options else 1
    if workers != 1 and restarts == 0:
        warn("workers has no effect without restarts")
    elif workers != 1 and like.maxfev is not None:
        warn("workers has no effect under maxfev, which the starts spend in turn; use maxiter")
        workers = 1
    with bar_of(options) as bar:
        if restarts == 0:
            result = solve.finish(solve.run(like._replace(watch=bar)))
        else:
            result = _result(solve, _gather(solve, like, restarts + 1, workers, bar))
        if bar is not None:
            bar.conclude(result.message, result.nit, result.get("cost", result.fun))
    return result
