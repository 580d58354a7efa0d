"""Estimates how long the chunks of a `decision` take. The constants are fitted to timings of problems of many sizes."""

from preposterior.policies.hidden_states import HiddenStates
from preposterior.policies.problem import DEFAULT_BELIEFS, Accuracy, UnitProblem

_LEAST_SECONDS = 0.01
# These are for one step, one state and one choice.
_SECONDS_PER_STRATEGY = 3e-5
_SECONDS_PER_LEARNING_STRATEGY = 1e-4
_SECONDS_PER_TOLD_DRAW = 1.2e-6
# A problem with no horizon takes about as long as one with this many steps.
_ENDLESS_STEPS = 60
_STRATEGIES_OF_FIRST_CHUNK = 3


def decision_seconds(problem: UnitProblem, accuracy: Accuracy, chunk: int, policy_chunks: int, told: int) -> float:
    """Return the seconds of a chunk. Each of those after the `policy_chunks` solves for so many `told` draws."""
    costs = problem.component.costs
    choices = 1 + len(costs.actions) + len(costs.inspections)
    states = HiddenStates.of(problem.component).count
    size = (problem.timing.steps or _ENDLESS_STEPS) * states * choices * accuracy.beliefs / DEFAULT_BELIEFS
    if chunk >= policy_chunks:
        return _SECONDS_PER_TOLD_DRAW * size * told * (2 + len(costs.sensors))
    each = _SECONDS_PER_LEARNING_STRATEGY if problem.is_uncertain else _SECONDS_PER_STRATEGY
    return _LEAST_SECONDS + each * size * (_STRATEGIES_OF_FIRST_CHUNK if chunk == 0 else 1)
