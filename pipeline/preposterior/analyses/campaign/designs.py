"""The design of a campaign."""

from dataclasses import dataclass
from itertools import product
from typing import Annotated, NamedTuple

from preposterior.analyses.campaign.starts import Start
from preposterior.engine.protocol import Label
from preposterior.key_marks import Setting

# A stage tries every combination of these settings. They are also dimensions of its results, in this order.
DESIGN_DIMENSIONS = ("units", "inspections", "horizon")


class Campaign(NamedTuple):
    """A campaign in which `units` that share their rates are each inspected so often, evenly up to the `horizon`.

    With `renew`, a unit that is found failed is replaced by a new one.
    """

    units: int
    inspections: int
    horizon: float
    renew: bool
    start: Start

    @property
    def gap(self) -> float:
        """The time between one inspection and the next."""
        return self.horizon / self.inspections


@dataclass(frozen=True)
class Designs:
    """The campaigns of a stage, which are every combination of the rising `units`, `inspections` and `horizon`."""

    units: tuple[int, ...]
    inspections: tuple[int, ...]
    horizon: tuple[float, ...]
    renew: bool
    start: Annotated[Start, Setting("start")]

    @property
    def labels(self) -> dict[str, tuple[Label, ...]]:
        return {"units": self.units, "inspections": self.inspections, "horizon": self.horizon}

    @property
    def campaigns(self) -> list[Campaign]:
        """All the campaigns, with the horizon changing fastest."""
        designs = product(self.units, self.inspections, self.horizon)
        return [
            Campaign(units, inspections, horizon, self.renew, self.start) for units, inspections, horizon in designs
        ]
