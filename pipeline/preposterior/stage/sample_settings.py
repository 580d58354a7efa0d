"""Reads how many samples a stage asks for."""

from pydantic import BaseModel

from preposterior.estimation.monte_carlo.sample_sizes import SampleSize
from preposterior.study.checking import Problem


def sample_size(settings: BaseModel, count_key: str = "samples", cap_key: str = "max_samples") -> SampleSize:
    """Return what a stage asks for: the count under `count_key`, or a `precision` within the cap under `cap_key`."""
    written = settings.model_fields_set
    precision: float | None = getattr(settings, "precision")  # noqa: B009  (each class declares its own)
    if count_key in written:
        if "precision" in written:
            raise Problem(f"has both {count_key} and precision. Give one, and limit a precision with {cap_key}.")
        # A count that is written overrules a precision that a class has by default.
        precision = None
    if precision is not None:
        return SampleSize(getattr(settings, cap_key), precision)
    if cap_key in written:
        raise Problem("only limits a precision, and the stage has none.", cap_key)
    return SampleSize(getattr(settings, count_key))
