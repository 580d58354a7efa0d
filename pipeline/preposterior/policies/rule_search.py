"""Finds the best periodic rule, when each rule's cost is a mean over draws of the rates."""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.policies.rule_costs import rule_costs
from preposterior.policies.rules import INSPECTION, INTERVAL, RuleSpace, simplest_of_best
from preposterior_kernels.decision.process import Process

# The finalists are the cheapest rules of all, and the cheapest at each interval, and the cheapest with no inspection.
_FINALISTS_OF_ALL = 16
_FINALISTS_OF_EACH_KIND = 3


class RuleTable(NamedTuple):
    """Some `rules`, with their `costs` (rule, draw)."""

    rules: Integers
    costs: Floats

    def best(self, eligible: Integers | None = None) -> int:
        """Return the position of the best of the `eligible` rules, or of all."""
        positions = np.arange(len(self.rules)) if eligible is None else eligible
        return int(positions[simplest_of_best(self.rules[positions], self.costs[positions].mean(axis=1))])

    def best_without_inspection(self) -> int:
        return self.best(np.flatnonzero(self.rules[:, INSPECTION] == 0))

    def best_by_interval(self) -> list[int]:
        """Return the position of the best rule at each of the rising intervals."""
        intervals = self.rules[:, INTERVAL]
        return [self.best(np.flatnonzero(intervals == interval)) for interval in np.unique(intervals)]


def screened_rules(space: RuleSpace, steps: int | None, start: Floats) -> RuleTable:
    """Return the candidates of a space, with their costs under the draws of its own process."""

    def costs_of(rules: Integers) -> Floats:
        return rule_costs(space, space.process, steps, start, rules)

    rules = space.candidates(lambda rules: costs_of(rules).mean(axis=1))
    return RuleTable(rules, costs_of(rules))


def final_rules(space: RuleSpace, process: Process, steps: int | None, start: Floats) -> RuleTable:
    """Screen the rules on the few draws of the space, and cost the best of them on the many draws of the `process`."""
    screened = screened_rules(space, steps, start)
    if process.transitions.shape[-1] == 1:
        return screened
    order = np.argsort(screened.costs.mean(axis=1), kind="stable")
    ranked = screened.rules[order]
    kinds = [ranked[:, INTERVAL] == interval for interval in space.intervals] + [ranked[:, INSPECTION] == 0]
    finalists = [order[:_FINALISTS_OF_ALL], *(order[is_of_kind][:_FINALISTS_OF_EACH_KIND] for is_of_kind in kinds)]
    # Many rules may tie, and the simplest of them must be among the finalists.
    simplest = [screened.best(), screened.best_without_inspection()]
    rules = screened.rules[np.unique(np.concatenate([*finalists, simplest]))]
    return RuleTable(rules, rule_costs(space, process, steps, start, rules))
