"""The classes from which every analysis is made, whether it is built in or a user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from preposterior.key_marks import OUTSIDE_KEY
from preposterior.study.checking import Number, Whole

if TYPE_CHECKING:
    from xarray import Dataset

MOST_SAMPLES = 2**35
SampleCount = Annotated[Whole, Field(ge=1, le=MOST_SAMPLES)]
Precision = Annotated[Number, Field(gt=0, lt=1)]


@dataclass(frozen=True, init=False)
class Output:
    """A variable of an analysis's results.

    The `description` becomes its `long_name` in the store, and labels its tables and figures. `dimensions` names its
    axes. A dimension that is named after a `Grid` field takes its labels from that field.

    >>> Output("depth of the pit", ["time"]).dimensions
    ('time',)
    """

    description: Annotated[str, OUTSIDE_KEY]
    dimensions: tuple[str, ...]

    def __init__(self, description: str, dimensions: Sequence[str] = ()) -> None:
        names = (dimensions,) if isinstance(dimensions, str) else tuple(dimensions)
        if not isinstance(description, str) or not all(isinstance(name, str) for name in names):
            raise TypeError('An Output takes a description and the names of its dimensions: Output("cost", ["time"]).')
        object.__setattr__(self, "description", description)
        object.__setattr__(self, "dimensions", names)


class Analysis(BaseModel):
    """The base class of a kind of stage.

    A subclass has a `name`, which a study gives as `analysis = "NAME"`, and declares its `outputs`. Its fields are the
    keys of the stage's table: they are checked by pydantic, can be swept, and cannot be changed. It defines `compute`.

    >>> class Area(Analysis):
    ...     name = "area"
    ...     outputs = {"area": Output("area of the plate")}
    ...     side: float
    ...
    ...     def compute(self, rng):
    ...         return {"area": self.side**2}
    >>> Area(side=3).compute(np.random.default_rng(0))
    {'area': 9.0}
    """

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    name: ClassVar[str]
    outputs: ClassVar[Mapping[str, Output]]

    def compute(self, rng: np.random.Generator) -> "Mapping[str, ArrayLike] | Dataset":
        """Return an array for each output, by name.

        The result must depend only on the fields and on `rng`, which is seeded from the study's seed. An output `x`
        may come with its standard error as `x_se`. An xarray array may stand for any of them, and gives its dimensions
        their labels. An xarray dataset may stand for them all, and may list warnings in `attrs["warnings"]`.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define compute.")


class Simulation(Analysis):
    """The base class of a stage that averages over independent samples.

    A subclass defines `sample`. The stage stores the mean of each output `x`, its standard error as `x_se`, and the
    number of `samples`. Asking for more samples adds to those that are cached.

    >>> class Life(Simulation):
    ...     name = "life"
    ...     outputs = {"life": Output("life of the seal")}
    ...
    ...     def sample(self, rng, count):
    ...         return {"life": rng.weibull(2, count)}
    >>> Life().sample(np.random.default_rng(0), 5)["life"].shape
    (5,)
    """

    samples: SampleCount = Field(2**14, description="The number of samples. It is rounded up to a power of two.")
    precision: Precision | None = Field(
        None, description="In place of samples: the relative standard error at which to stop doubling the samples."
    )
    max_samples: SampleCount = Field(2**24, description="The most samples that a precision may take.")

    def sample(self, rng: np.random.Generator, count: int) -> Mapping[str, ArrayLike]:
        """Return `count` independent rows for each output, as an array of the shape (count, *dimensions).

        The rows must depend only on the fields and on `rng`, and not on `samples` or `precision`.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define sample.")
