"""Finds the sets of like components that a stage inspects, and whether it can give `like-states`."""

from collections.abc import Collection
from dataclasses import replace

from preposterior.analyses.inspection.like import NO_SHARING, LikeQuestion, Sharing
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.like_sets import MOST_LISTED, LikeSet, sets_in
from preposterior.lifecycle.observations import LIKE_STATES
from preposterior.lifecycle.outcomes import MOST_OUTCOMES
from preposterior.lifecycle.paths import Clock, Group
from preposterior.model.component import like_positions
from preposterior.stage.levels import MOST_TRANSITIONS
from preposterior.stage.limits import MOST_SUMS
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem


def sharing_among(scope: Scope, inspected: Group, clock: Clock, observations: Collection[str] | None) -> Sharing:
    """Return how the inspected components share their rates. The `observations` are None if they are the default.

    At a level, a set has those of its members that are in the system or are inspected. At a time it has them all.
    """
    is_asked_for = observations is not None and LIKE_STATES in observations
    if not is_asked_for and not any(component.like for component in inspected):
        return NO_SHARING
    sets = _in_system(inspected, clock) if isinstance(clock, Levels) else _in_study(scope, inspected)
    if not is_asked_for and all(len(like.members) == 1 for like in sets):
        return NO_SHARING
    if observations is not None and not is_asked_for:
        return Sharing(sets)
    if _bins_fit(sets, clock):
        return Sharing(sets, has_like_states=True)
    if not is_asked_for:
        return Sharing(sets, is_too_large=True)
    largest = max(sets, key=lambda like: like.outcome_count)
    raise Problem(
        f"has {LIKE_STATES}, but the {len(largest.members)} components like {largest.model.original} can be found in "
        f"too many ways: the limits are {MOST_OUTCOMES:,} at one inspection, and {MOST_SUMS * 8 >> 20} MB of sums. "
        "Use fewer times or levels, or else the analysis campaign.",
        "observations",
    )


def _in_study(scope: Scope, inspected: Group) -> tuple[LikeSet, ...]:
    sets = []
    for first, *_ in like_positions(inspected):
        model = inspected[first]
        names = scope.shared.likeness.members(model.name)
        if len(names) * len(model.priors) > MOST_TRANSITIONS:
            raise Problem(f"has components like {model.original} with over {MOST_TRANSITIONS:,} transitions in all.")
        for name in names:
            scope.component(name)
        sets.append(LikeSet(tuple(replace(model, name=name) for name in names), (0,) * len(names)))
    return tuple(sets)


def _in_system(inspected: Group, clock: Levels) -> tuple[LikeSet, ...]:
    originals = {component.original for component in inspected}
    return tuple(like for like in sets_in(clock) if like.model.original in originals)


def _bins_fit(sets: Collection[LikeSet], clock: Clock) -> bool:
    if any(like.outcome_count > MOST_LISTED for like in sets):
        return False
    questions = [LikeQuestion(like, clock, draws_rates=False, has_like_states=True) for like in sets]
    most_at_once = max(0 if question.outcomes is None else question.outcomes.most_at_once for question in questions)
    return most_at_once <= MOST_OUTCOMES and sum(question.size for question in questions) <= MOST_SUMS
