"""Stops SymPy, which has no time limit of its own. Unlike a signal, this works in any thread."""

import contextlib
import inspect
import sys
import time
from collections.abc import Iterator
from types import FrameType


class OutOfTime(BaseException):
    """Not an Exception, so that nothing on the way swallows it."""


@contextlib.contextmanager
def deadline(seconds: float) -> Iterator[None]:
    end = time.monotonic() + seconds

    def on_call(frame: FrameType, event: str, argument: object) -> None:
        if time.monotonic() < end:
            return
        # Python discards an exception from a generator that is being closed.
        is_generator = frame.f_code.co_flags & inspect.CO_GENERATOR
        if not is_generator and frame.f_globals.get("__name__", "").startswith("sympy.polys"):
            raise OutOfTime

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(previous)
