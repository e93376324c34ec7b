"""The library's own exception and warning."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fracdyn.integrate.solution import Solution

PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class SolverError(RuntimeError):
    """A run could not go on. `partial` is the solution so far, and `time` its last good time."""

    def __init__(self, message: str, partial: Solution, time: float) -> None:
        super().__init__(message)
        self.partial = partial
        self.time = time

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.partial, self.time)


class AccuracyWarning(UserWarning):
    """A result is probably wrong."""


def warn_of_accuracy(message: str) -> None:
    """Warns at the caller's line, however deep in the library the cause was seen."""
    import inspect

    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
