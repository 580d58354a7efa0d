"""One step in the life of a unit, for each of some draws of its rates: where it goes, and what that costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.model.chain import Chain
from preposterior.model.component import Component
from preposterior.model.costs import ByState
from preposterior.policies.hidden_states import HiddenStates
from preposterior.policies.information import Information, reading_matrix
from preposterior.policies.parts import FAILURE, INSPECTION, PARTS, RUNNING, SENSOR, WORK
from preposterior.policies.timing import Timing
from preposterior_kernels.decision.lifetimes import Unit
from preposterior_kernels.decision.process import Process

# A barred action costs the search this many times what is at stake, so it is taken only where it is all but sure to be
# allowed. A greater factor would take digits from the other costs.
PENALTY = 1e5


def _effects(component: Component, hidden: HiddenStates) -> Floats:
    """Return what each action does at once (action, state, state after). Action 0 is to do nothing."""
    actions = component.costs.actions
    return hidden.effects(np.array([np.eye(component.states), *(np.array(action.effect) for action in actions)]))


def _chains(component: Component, hidden: HiddenStates) -> list[Chain]:
    """Return the chain that follows each action, or just one if all the actions share it."""
    if component.move_probabilities is None:
        return [hidden.chain]
    tables = [action.move_probabilities or component.move_probabilities for action in component.costs.actions]
    return [component.chain, *(replace(component, move_probabilities=table).chain for table in tables)]


def _after_each_action(component: Component, hidden: HiddenStates, by_chain: Sequence[Floats]) -> Floats:
    """Put each action's effect before the matrices (draw, state, state) of its chain."""
    return _draws_last(_effects(component, hidden) @ np.stack(by_chain, axis=1))


def _draws_last(by_draw: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(by_draw, 0, -1))


@dataclass(frozen=True, eq=False)
class StepDynamics:
    """The arrays here are (action, state, state, draw), by the state before the action and then by a later state.

    `transitions` are the probabilities of the state one step later. `time_spent` and `entries` are the expected time in
    each state during the step and the expected number of moves into it, both discounted to the start of the step.
    Every state here is one of the `hidden` states.
    """

    component: Component
    hidden: HiddenStates
    timing: Timing
    rates: Floats  # (draw, move)
    transitions: Floats
    time_spent: Floats
    entries: Floats

    @classmethod
    def of(cls, component: Component, timing: Timing, rates: Floats) -> Self:
        hidden = HiddenStates.of(component)
        spans = [
            chain.span(hidden.rates(rates), 0.0, timing.step, timing.decay) for chain in _chains(component, hidden)
        ]
        arrays = [_after_each_action(component, hidden, by_chain) for by_chain in zip(*spans, strict=True)]
        return cls(component, hidden, timing, rates, *arrays)

    @property
    def draw_count(self) -> int:
        return len(self.rates)

    @property
    def action_count(self) -> int:
        return len(self.transitions)

    def select(self, draws: slice | Integers) -> Self:
        """Return the dynamics under some of the draws."""
        return replace(
            self,
            rates=self.rates[draws],
            transitions=np.ascontiguousarray(self.transitions[..., draws]),
            time_spent=self.time_spent[..., draws],
            entries=self.entries[..., draws],
        )

    def _by_state(self, cost: ByState) -> Floats:
        return np.array(cost)[self.hidden.unit_state] if cost else np.zeros(self.hidden.count)

    @property
    def _entry_costs(self) -> Floats:
        return self._by_state(self.component.costs.entry_cost) * ~self.hidden.is_later_phase

    @property
    def _least_state_cost(self) -> float:
        """The greatest income for a unit of time, as a negative cost, or 0 if there is none."""
        return min((0.0, *self.component.costs.state_cost))

    @property
    def cost_floor(self) -> float:
        """What the costs of a `process` leave out, so that none is negative: the present cost of the best income."""
        return self._least_state_cost * self.timing.annuity(is_continuous=self.component.move_probabilities is None)

    @property
    def is_barred(self) -> Flags:
        """Whether each action is barred in each state."""
        barred_in = [(), *(action.barred_in for action in self.component.costs.actions)]
        return np.array([np.isin(self.hidden.unit_state, states) for states in barred_in])

    def starts(self, state: int) -> Floats:
        """Return the `starts` of a policy whose units all start in one known state."""
        return np.eye(self.hidden.count)[[state]]

    @cached_property
    def prices(self) -> Floats:
        """What each action and each inspection costs (choice, state)."""
        costs = self.component.costs
        by_choice = [(), *(action.cost for action in costs.actions), *(look.cost for look in costs.inspections)]
        return np.array([self._by_state(cost) for cost in by_choice])

    def part_costs(self, information: Information) -> Floats:
        """Return the expected cost (part, choice, state, draw) of each choice, with the step that follows an action."""
        actions = self.action_count
        choices = len(self.prices) if information.may_inspect else actions
        state_cost = self._by_state(self.component.costs.state_cost)[:, None]
        entry_cost = self._entry_costs[:, None]
        by_later_state = self.time_spent * state_cost + self.entries * entry_cost
        parts = np.zeros((len(PARTS), choices, self.hidden.count, self.draw_count))
        parts[INSPECTION, actions:] = self.prices[actions:choices, :, None]
        parts[SENSOR, :actions] = (self.time_spent * self._by_state(information.running_cost)[:, None]).sum(axis=2)
        parts[WORK, :actions] = self.prices[:actions, :, None]
        is_worst = self.hidden.unit_state == 0
        parts[RUNNING, :actions] = by_later_state.sum(axis=2, where=~is_worst[:, None])
        parts[FAILURE, :actions] = by_later_state.sum(axis=2, where=is_worst[:, None])
        return parts

    def process(self, information: Information) -> Process:
        """Return the decision process of a policy with this information."""
        states = self.hidden.count
        inspections = self.component.costs.inspections if information.may_inspect else ()
        tables = [information.seen] * self.action_count
        tables += [reading_matrix(look.reads, self.component.states)[self.hidden.unit_state] for look in inspections]
        outcome_counts = np.array([table.shape[1] for table in tables], np.int64)
        likelihoods = np.zeros((len(tables), states, outcome_counts.max()))
        for choice, table in enumerate(tables):
            likelihoods[choice, :, : table.shape[1]] = table
        costs = self.part_costs(information).sum(axis=0)
        of_actions = costs[: self.action_count]
        if self._least_state_cost:
            of_actions[:] = np.maximum(of_actions - self._least_state_cost * self.time_spent.sum(axis=2), 0)
        if self.timing.steps or self.timing.discount:
            at_stake = costs[0].max() * self.timing.steps_that_count
            of_actions[self.is_barred] += PENALTY * at_stake
        return Process(self.transitions, likelihoods, outcome_counts, costs[None], self.timing.step_discount)

    def unit_states_after(self, time: float) -> Floats:
        """Return the probabilities of the unit's own states at a time within the step.

        Move probabilities have only its end.
        """
        if self.component.move_probabilities is not None:
            return self.transitions
        matrices = self.hidden.chain.transitions(self.hidden.rates(self.rates), 0.0, time)
        return _after_each_action(self.component, self.hidden, [matrices @ self.hidden.as_unit_states])

    @cached_property
    def transitions_without_failing(self) -> Floats:
        """The `transitions`, less the paths on which a move enters the worst state."""
        rates = self.hidden.rates(self.rates)
        chains = _chains(self.component, self.hidden)
        by_chain = [chain.transitions_without_failing(rates, 0.0, self.timing.step) for chain in chains]
        return _after_each_action(self.component, self.hidden, by_chain)

    def unit(self, information: Information) -> Unit:
        """Return what a simulation needs of a single unit."""
        component = self.component
        step = self.timing.step
        rates = np.zeros((0, self.hidden.count, self.hidden.count))
        move_probabilities = rates
        if component.move_probabilities is None:
            rates = np.maximum(self.hidden.chain.generator(self.hidden.rates(self.rates)), 0) * step
        else:
            chains = _chains(component, self.hidden)
            move_probabilities = np.array([chain.transitions(self.rates[0], 0.0, step) for chain in chains])
        return Unit(
            rates=rates,
            move_probabilities=move_probabilities,
            effects=_effects(component, self.hidden),
            prices=self.prices,
            state_costs=step * (self._by_state(component.costs.state_cost) + self._by_state(information.running_cost)),
            entry_costs=self._entry_costs,
        )


def for_draws(process: Process, draws: slice) -> Process:
    """Return the process under some of its draws."""
    return process._replace(transitions=process.transitions[..., draws].copy(), costs=process.costs[..., draws].copy())
