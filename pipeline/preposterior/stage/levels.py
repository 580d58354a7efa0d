"""Checks that critical levels suit the system."""

from collections.abc import Collection, Sequence

import numpy as np

from preposterior.lifecycle.levels import Levels
from preposterior.model.component import Aspect, Component
from preposterior.stage.scope import Scope
from preposterior.structure.survey import survey
from preposterior.structure.system import System, with_rounding
from preposterior.study.checking import Problem
from preposterior.study.grids import Grid

MOST_TRANSITIONS = 20_000
LEAST_SHAPE = 0.05


def critical_levels(scope: Scope, levels: Grid, inspected: Collection[str], *aspects: Aspect) -> Levels:
    """Return the clock that sets off an inspection at each level. Its components keep these further `aspects`."""
    names = {*inspected, *scope.structure.names()}
    components = scope.with_priors(names, "capacity", *aspects)
    _check_components(components)
    system = scope.system(names)
    _check_levels_are_reached(system, levels)
    return Levels(tuple(sorted(levels, reverse=True)), system, components)


def _check_components(components: Sequence[Component]) -> None:
    transitions = sum(len(component.priors) for component in components)
    if transitions > MOST_TRANSITIONS:
        raise Problem(f"has a system of {transitions:,} transitions, over the limit of {MOST_TRANSITIONS:,}.")
    for component in components:
        shape = min(prior.shape for prior in component.priors)
        if shape < LEAST_SHAPE:
            raise Problem(
                f"cannot order the events of {component.name}: a prior's shape of {shape:g} gives stays too long for "
                f"a float. At a critical level, shapes must be at least {LEAST_SHAPE}."
            )


def _check_levels_are_reached(system: System, levels: Grid) -> None:
    """Each level must be below that of the new system, and not below that of the system with all failed."""
    surveyed = survey(system)
    if surveyed.monotone:
        failed = surveyed.low
        new = surveyed.high
    else:
        failed, new = system.evaluate(np.array([np.zeros_like(system.best), system.best]))
    if new <= with_rounding(failed):
        way_out = "No level suits a system that is no better new than failed: check its structure and capacities."
    else:
        way_out = f"Give a level from {failed:g} up to, but not including, {new:g}."
    highest = max(levels)
    lowest = min(levels)
    if new <= with_rounding(highest):
        raise Problem(f"is {highest:g}, which holds from the start: the new system is at {new:g}. {way_out}", "level")
    if failed > with_rounding(lowest):
        never = "is never reached" if surveyed.low > with_rounding(lowest) else "may never be reached"
        raise Problem(f"is {lowest:g}, which {never}: with all failed, the system is at {failed:g}. {way_out}", "level")
