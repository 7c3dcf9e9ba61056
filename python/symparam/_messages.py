"""The core's errors and warnings, with its options spelled as keywords."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class SymparamError(ValueError):
    """The input cannot be used."""


class RefusalError(SymparamError):
    """The input was good, and the answer is no: it is not symplectic, or has no such form."""


class _ShortageError(SymparamError, MemoryError):
    """The work on the input does not fit in memory."""


class UndefinedStartError(SymparamError):
    """A problem cannot be posed at this start, as so many calls of its function have shown."""

    def __init__(self, message: str, calls: int = 0) -> None:
        super().__init__(message)
        self.calls = calls


class SymparamWarning(UserWarning):
    """A guess about an input, or an answer that is right and may not be the one that was wanted."""


def _call(match: re.Match[str]) -> str:
    function = "nearest" if match[1] == "fit" else match[1]
    return f"`symparam.{function}({', '.join(re.split(' (?=--)', match[2] or 'x0'))})`"


_SPELLINGS: list[tuple[str, str]] = [
    (r"(?<=\w) (?=--(order|planes|optimizer)\b)(?<!with )(?<! is )", ", "),
    (r"--form bogoliubov", "symparam.bogoliubov"),
    (r"--optimizer (\w+)", r'method="\1"'),
    (r"--planes (\S*\d)", r"planes=[\1]"),
    (r"--(field|tol) (\d(\S*\d)?)", r"\1=\2"),
    (r"--(order|field|chart) (\w+)", r'\1="\2"'),
    (r"--order", "order="),
    (r"; raise it with --max-d.*", "; expected a smaller k, or a dense matrix"),
    (r" \(in a config[^)]*\)", ""),
    (r"^kind(?=: )", "method"),
    (r"^steps(?=: )", "maxiter"),
    (r"^tolerance(?=: )", "tol"),
    (r"offset = true", "offset=True"),
    (r"samples = ", "samples="),
    (r"the file's precision", "its precision"),
    (r"save all digits", "keep all digits"),
    (r"no params\.json", "no parameters"),
]


def respell(message: str) -> str:
    """The message with keywords and calls in place of options and commands.

    >>> respell("read it with --order xpxp --planes 1,1,-1; `symparam fit h --order xpxp` finds")
    'read it with order="xpxp", planes=[1,1,-1]; `symparam.nearest(h, order="xpxp")` finds'
    """
    message = re.sub(r"`symparam (\w+) ?([^`]*)`", _call, message)
    for pattern, spelling in _SPELLINGS:
        message = re.sub(pattern, spelling, message)
    return message


def error(message: str) -> SymparamError:
    return SymparamError(respell(message))


def shortage(message: str) -> SymparamError:
    return _ShortageError(respell(message))


def refusal(message: str) -> RefusalError:
    return RefusalError(respell(message))


def _own_frames() -> list[FrameType]:
    """The calls inside this package that have led to the caller, from that one outward."""
    frames = []
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frames.append(frame)
        frame = frame.f_back
    return frames


def entry_point() -> str:
    """The name of the function that the user has called."""
    return _own_frames()[-1].f_code.co_name


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Holds back this package's warnings on this thread, and lists each once."""
    heard: list[str] = []
    token = _collector.set(heard)
    try:
        yield heard
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Warns at the first line outside this package."""
    if (heard := _collector.get()) is None:
        warnings.warn(respell(message), SymparamWarning, stacklevel=len(_own_frames()) + 1)
    elif message not in heard:
        heard.append(message)
