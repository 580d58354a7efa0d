"""Jobs that treat each component alone, and so can be cached one component at a time."""

from dataclasses import dataclass, replace
from typing import Self

from preposterior.engine.protocol import Job
from preposterior.model.component import Component


@dataclass(frozen=True, kw_only=True)
class ComponentWise(Job):
    """A job whose result has a row for each of its `components`, which are in name order."""

    components: tuple[Component, ...]

    def is_separable(self) -> bool:
        """Return whether each component's row depends on that component alone."""
        return True

    def for_components(self, components: tuple[Component, ...]) -> Self:
        """Return the job that gives the rows of only some of the components, from the same random numbers."""
        return replace(self, components=components)
