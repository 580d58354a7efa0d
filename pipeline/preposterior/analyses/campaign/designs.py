"""The design of a campaign."""

from typing import NamedTuple

# A stage tries every combination of these settings. They are also dimensions of its results, in this order.
DESIGN_DIMENSIONS = ("units", "inspections", "horizon")


class Campaign(NamedTuple):
    """A campaign in which new `units` that share their rates are each inspected so often, evenly up to the `horizon`.

    With `renew`, a unit that is found failed is replaced by a new one.
    """

    units: int
    inspections: int
    horizon: float
    renew: bool

    @property
    def gap(self) -> float:
        """The time between one inspection and the next."""
        return self.horizon / self.inspections
