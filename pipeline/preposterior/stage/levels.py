"""Checks that critical levels suit the system."""

from collections.abc import Collection

import numpy as np

from preposterior.lifecycle.levels import Levels
from preposterior.model.survey import survey
from preposterior.model.system import with_rounding
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem
from preposterior.study.grids import Points

MOST_TRANSITIONS = 20_000
LEAST_SHAPE = 0.05


def levels(scope: Scope, level: Points, inspected: Collection[str]) -> Levels:
    components = scope.with_priors({*inspected, *scope.structure.names()})
    if (transitions := sum(len(each.priors) for each in components)) > MOST_TRANSITIONS:
        raise Problem(f"has a system of {transitions:,} transitions, over the limit of {MOST_TRANSITIONS:,}.")
    for each in components:
        if (shape := min(prior.shape for prior in each.priors)) < LEAST_SHAPE:
            raise Problem(
                f"cannot order the events of {each.name}: a prior's shape of {shape:g} gives stays too long for a "
                f"float. At a critical level, shapes must be at least {LEAST_SHAPE}."
            )
    system = scope.system(components)
    found = survey(system)
    failed, new = (
        (found.low, found.high) if found.monotone else system.evaluate(np.array([0 * system.best, system.best]))
    )
    way_out = f"Give a level from {failed:g} up to, but not including, {new:g}."
    if new <= with_rounding(failed):
        way_out = "No level suits a system that is no better new than failed: check its structure and capacities."
    if new <= with_rounding(highest := max(level.values)):
        raise Problem(f"is {highest:g}, which holds from the start: the new system is at {new:g}. {way_out}", "level")
    if failed > with_rounding(lowest := min(level.values)):
        never = "is never reached" if found.low > with_rounding(lowest) else "may never be reached"
        raise Problem(f"is {lowest:g}, which {never}: with all failed, the system is at {failed:g}. {way_out}", "level")
    return Levels(tuple(sorted(level.values, reverse=True)), system, components)
