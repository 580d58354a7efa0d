"""What went wrong in a job, in a form that reaches the driver whatever was raised."""

import traceback
from typing import NamedTuple

from preposterior.errors import AnalysisError, RunError


class Failure(NamedTuple):
    """A job's error as text, with the lines of the user's code that raised it."""

    message: str
    traceback: str = ""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, AnalysisError):
            return cls(str(error), error.traceback)
        if isinstance(error, RunError):
            return cls(str(error))
        return cls.of(AnalysisError(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error))))
