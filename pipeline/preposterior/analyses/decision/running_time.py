"""Estimates how long the chunks of a `decision` take. The constants are fitted to timings of problems of many sizes."""

from preposterior.policies.hidden_states import HiddenStates
from preposterior.policies.problem import DEFAULT_BELIEFS, Accuracy, UnitProblem

_LEAST_SECONDS = 0.01
# These are for one step and one state, and for a problem that has few choices.
_SECONDS_PER_STRATEGY = 8e-5
_SECONDS_PER_LEARNING_STRATEGY = 8e-4
_SECONDS_PER_TOLD_DRAW = 2e-6
_FEW_CHOICES = 3
_POWER_OF_CHOICES = 1.75
# A problem with no horizon takes about as long as one with this many steps, by whether its rates are uncertain.
_ENDLESS_STEPS = {False: 25, True: 800}
_STRATEGIES_OF_FIRST_CHUNK = 4


def decision_seconds(problem: UnitProblem, accuracy: Accuracy, chunk: int, policy_chunks: int, told: int) -> float:
    """Return the seconds of a chunk. Each of those after the `policy_chunks` solves for so many `told` draws."""
    costs = problem.component.costs
    choices = 1 + len(costs.actions) + len(costs.inspections)
    size: float = HiddenStates.of(problem.component).count * max(choices / _FEW_CHOICES, 1) ** _POWER_OF_CHOICES
    size *= accuracy.beliefs / DEFAULT_BELIEFS
    if chunk >= policy_chunks:
        steps = problem.timing.steps or _ENDLESS_STEPS[False]
        return _SECONDS_PER_TOLD_DRAW * size * steps * told * (2 + len(costs.sensors))
    steps = problem.timing.steps or _ENDLESS_STEPS[problem.is_uncertain]
    each = _SECONDS_PER_LEARNING_STRATEGY if problem.is_uncertain else _SECONDS_PER_STRATEGY
    return _LEAST_SECONDS + each * size * steps * (_STRATEGIES_OF_FIRST_CHUNK if chunk == 0 else 1)
