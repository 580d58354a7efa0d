"""Chooses a periodic rule after a simulated campaign, and finds what that choice saves.

The rules' costs are tabulated once, on some draws of the rates. A campaign's data weight those draws by their
likelihood, and the rule of least weighted cost is chosen. The data come from fresh rates, at which both that rule and
the prior's best are then costed. So noise in the choice can only lower the saving, and never flatters a campaign.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.campaign.designs import Campaign
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Sums
from preposterior.model.chain import ends_array
from preposterior.model.component import Component
from preposterior.policies import draws
from preposterior.policies.dynamics import StepDynamics, for_draws
from preposterior.policies.information import without_sensor
from preposterior.policies.problem import UnitProblem
from preposterior.policies.rule_costs import rule_costs
from preposterior.policies.rule_search import screened_rules
from preposterior.policies.rules import RuleSpace, simplest_of_best
from preposterior_kernels.campaign.any_moves import simulate_data
from preposterior_kernels.decision.process import Process

_SCREENING_DRAWS = 256
# The table has so many draws, and the prior's best rule is found on more.
_TABLE_DRAWS = 2048
_PRIOR_DRAWS = 8192
# A rule is in the table if it comes this near to the best under some screening draw, or on average.
_CONTENDING = 1.02
_MOST_RULES = 128
# Where the rules cannot all be listed, they are also sought under each of so many single draws.
_DRAWS_WITH_OWN_SEARCH = 16
_SAMPLES_PER_BLOCK = 256
_SMALLEST_PROBABILITY = 1e-300
# A draw whose log weight is lower counts as this, since subnormal numbers are slow.
_LEAST_LOG_WEIGHT = -40.0


def _process(problem: UnitProblem, rates: Floats) -> Process:
    return StepDynamics.of(problem.component, problem.timing, rates).process(without_sensor(problem.component))


def _costs(problem: UnitProblem, process: Process, rules: Integers) -> Floats:
    space = RuleSpace(process, problem.component.evident, problem.intervals)
    start = np.eye(process.transitions.shape[1])[problem.start]
    return rule_costs(space, process, problem.timing.steps, start, rules)


def _contenders(problem: UnitProblem, seed: int) -> Integers:
    """Return the rules that some data could make the best."""
    component = problem.component
    process = _process(problem, draws.training_rates(component, _SCREENING_DRAWS, seed))
    start = np.eye(process.transitions.shape[1])[problem.start]
    space = RuleSpace(process, component.evident, problem.intervals)
    rules, costs = screened_rules(space, problem.timing.steps, start)
    if not space.can_be_listed:
        for draw in range(0, costs.shape[1], max(costs.shape[1] // _DRAWS_WITH_OWN_SEARCH, 1)):
            single = RuleSpace(for_draws(process, slice(draw, draw + 1)), component.evident, problem.intervals)
            rules = np.vstack([rules, screened_rules(single, problem.timing.steps, start).rules])
        rules = np.unique(rules, axis=0)
        costs = _costs(problem, process, rules)
    costs = np.column_stack([costs, costs.mean(axis=1)])
    winners = np.unique([simplest_of_best(rules, column) for column in costs.T])
    nearness = (costs <= _CONTENDING * costs.min(axis=0)).sum(axis=1)
    others = np.argsort(-nearness, kind="stable")[: min(max(_MOST_RULES - len(winners), 0), np.count_nonzero(nearness))]
    return np.asarray(rules[np.union1d(winners, others)])


def rule_table(problem: UnitProblem, seed: int) -> Sums:
    """Return the `rules`, with the prior's best first, and the table of what each saves (rule, draw) at the `rates`.

    `perfect` (replicate,) is the mean saving of choosing the rule with the rates known.
    """
    rules = _contenders(problem, seed)
    rates = draws.evaluation_rates(problem.component, _PRIOR_DRAWS, seed)
    costs = _costs(problem, _process(problem, rates), rules)
    best = simplest_of_best(rules, costs.mean(axis=1))
    order = [best, *(position for position in range(len(rules)) if position != best)]
    savings = costs[best] - costs[order]
    in_table = draws.apart_from_fresh(problem.component, len(rates))[:_TABLE_DRAWS]
    return {
        "rules": rules[order],
        "rates": rates[in_table],
        "savings": savings[:, in_table],
        "perfect": draws.replicate_means(savings.max(axis=0)),
    }


def realised_savings(
    problem: UnitProblem,
    table: Sums,
    campaigns: Sequence[Campaign],
    true_rates: Floats,
    repeats: int,
    seed: Sequence[int],
) -> Floats:
    """Return the mean saving (campaign, observation, draw) of `repeats` campaigns at each of the `true_rates`."""
    component = problem.component
    moves = ends_array(component.chain.moves)
    rates = np.tile(true_rates, (repeats, 1))
    seeds = np.random.default_rng(seed).bit_generator.random_raw(len(rates))
    savings = table["savings"]
    scaled_savings = (savings.T / (np.abs(savings).max() or 1)).astype(np.float32)
    chosen = np.empty((len(campaigns), 2, len(rates)), np.int64)
    for position, campaign in enumerate(campaigns):
        start = campaign.start.probabilities(component.states)
        pair_counts, monitored = simulate_data(
            moves, start, rates * campaign.gap, seeds, campaign.units, campaign.inspections, campaign.renew
        )
        chosen[position, 0] = _best_rules(
            pair_counts, _log_transitions(component, table["rates"], campaign), scaled_savings
        )
        coefficients = np.vstack([np.log(table["rates"].T), -campaign.gap * table["rates"].T])
        chosen[position, 1] = _best_rules(monitored, coefficients, scaled_savings)

    used, index = np.unique(np.append(chosen, 0), return_inverse=True)
    costs = _costs(problem, _process(problem, true_rates), table["rules"][used])
    index = index[:-1].reshape(len(campaigns), 2, repeats, len(true_rates))
    return np.asarray((costs[0] - costs[index, np.arange(len(true_rates))]).mean(axis=2))


def _log_transitions(component: Component, rates: Floats, campaign: Campaign) -> Floats:
    """Return the log probabilities (state before × state after, draw) of what successive inspections find."""
    probabilities = component.chain.transitions(rates, 0.0, campaign.gap)
    return np.asarray(np.log(np.maximum(probabilities, _SMALLEST_PROBABILITY)).reshape(len(rates), -1).T)


def _best_rules(statistics: Floats, coefficients: Floats, savings: NDArray[np.float32]) -> Integers:
    """Return the rule that saves most for each row of `statistics`, whose log likelihood is linear in them."""
    distinct, row_of_sample = np.unique(statistics, axis=0, return_inverse=True)
    best = np.empty(len(distinct), np.int64)
    for first in range(0, len(distinct), _SAMPLES_PER_BLOCK):
        block = slice(first, first + _SAMPLES_PER_BLOCK)
        log_weights = distinct[block] @ coefficients
        log_weights -= log_weights.max(axis=1, keepdims=True)
        weights = np.exp(log_weights.astype(np.float32).clip(_LEAST_LOG_WEIGHT))
        best[block] = (weights @ savings).argmax(axis=1)
    return best[row_of_sample.ravel()]
