"""Marks for the fields of a job, which say how each enters the job's key.

Every field of a job is in its key unless it is marked otherwise, so a new field cannot be forgotten. A mark goes in
the field's annotation, as in `times: Annotated[tuple[float, ...], Setting("time")]`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Setting:
    """The name that the study file gives to a field. A run says "time changed", and not "times changed"."""

    name: str


class OutsideKey:
    """The type of `OUTSIDE_KEY`."""


# The field is in the key, but follows from other fields, so it is never given as the reason for a rerun.
DERIVED = Setting("")
# The field changes no number of a chunk. It is a goal, a name for messages, or what another stage will supply.
OUTSIDE_KEY = OutsideKey()
