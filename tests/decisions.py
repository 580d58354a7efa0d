"""Slow, plain twins of the decision solver. They read a component's table as a study writes it, and share no code."""

import copy
import itertools
import math

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import expm

from studies import reference


def reference_study(case, **settings):
    """A reference study with only its stage `upkeep`, renamed `main`. A setting of None is removed."""
    content = copy.deepcopy(reference(case)[0])
    stage = {key: value for key, value in (content["stages"]["upkeep"] | settings).items() if value is not None}
    return content | {"stages": {"main": stage}}


class Table:
    """A component's table, with named states and with rates."""

    def __init__(self, table):
        self.table = table
        self.states = table["states"]
        self.size = len(self.states)
        self.evident = table.get("evident", [])
        self.actions = table.get("actions", {})
        self.inspections = table.get("inspections", {})

    def cost(self, written, state):
        return written.get(self.states[state], 0) if isinstance(written, dict) else written or 0

    def costs(self, written):
        return np.array([self.cost(written, state) for state in range(self.size)], float)

    def generator(self, rng=None):
        """With a generator of random numbers, the uncertain rates are drawn."""
        matrix = np.zeros((self.size, self.size))
        for move, rate in self.table["moves"].items():
            source, target = map(self.states.index, move.split(">"))
            matrix[source, target] = rng.gamma(rate["shape"], 1 / rate["rate"]) if isinstance(rate, dict) else rate
        return matrix - np.diag(matrix.sum(axis=1))

    def readings(self, instrument, state):
        """The probability of each reading, by its name."""
        pairs = ([*pair.split(">"), chance] for pair, chance in instrument.get("reads", {}).items())
        chances = {reading: chance for source, reading, chance in pairs if source == self.states[state]}
        chances.setdefault(self.states[state], max(1 - sum(chances.values()), 0))
        return {reading: chance for reading, chance in chances.items() if chance > 1e-12}

    def seen(self, sensor, state):
        """The probability of each thing that is seen for free, as (is evident, name)."""
        if self.states[state] in self.evident:
            return {(True, self.states[state]): 1}
        readings = {"": 1} if sensor is None else self.readings(sensor, state)
        return {(False, reading): chance for reading, chance in readings.items()}

    def effect(self, name):
        matrix = np.eye(self.size)
        if name:
            target = self.states.index(self.actions[name]["to"])
            success = self.actions[name].get("success", 1)
            matrix[:target] *= 1 - success
            matrix[:target, target] += success
        return matrix

    def action_costs(self, name):
        return self.costs(self.actions[name]["cost"] if name else 0)


def _draw(chances, rng):
    remaining = rng.random()
    for outcome, chance in chances.items():
        remaining -= chance
        if remaining < 0:
            return outcome
    return max(chances, key=chances.get)


class Life:
    """One unit that follows a stored policy, event by event. `policy` has the arrays of one component and strategy."""

    def __init__(self, table, policy, sensor, step, decay, rng, state=None):
        self.table = table
        self.policy = policy
        self.sensor = table.table["sensors"][sensor] if sensor else None
        self.step = step
        self.decay = decay
        self.rng = rng
        self.rates = table.generator(rng)
        self.state = table.size - 1 if state is None else state
        self.node = 0
        self.cost = self.sensor["cost"] if sensor else 0
        self.first_failure = math.inf
        self.history = []
        self.tasks = []

    def _choice(self):
        choice = self.policy["policy_choice"][self.node]
        return choice, self.policy["choice_name"][choice]

    def live_step(self, time):
        """Make the step's choices, and return the unit's stays in it as (from, until, state)."""
        table = self.table
        choice, name = self._choice()
        if self.policy["choice_kind"][choice] == "inspection":
            self.cost += math.exp(-self.decay * time) * table.cost(table.inspections[name]["cost"], self.state)
            reading = _draw(table.readings(table.inspections[name], self.state), self.rng)
            self.tasks.append((time, name, len(self.history)))
            self.history.append((time, reading, "reading"))
            self.node = self.policy["policy_next"][self.node][self.policy["reading_name"][choice].index(reading)]
            _, name = self._choice()
        if name:
            self.tasks.append((time, name, len(self.history)))
            self.cost += math.exp(-self.decay * time) * table.cost(table.actions[name]["cost"], self.state)
            self.state = _draw(dict(enumerate(table.effect(name)[self.state])), self.rng)
        stays = self._move(time, time + self.step)
        is_evident, name = _draw(table.seen(self.sensor, self.state), self.rng)
        if name:
            self.history.append((time + self.step, name, "evident" if is_evident else "reading"))
        outcomes = list(zip(self.policy["seen_is_evident"], self.policy["seen_name"], strict=True))
        self.node = self.policy["policy_next"][self.node][outcomes.index((is_evident, name))]
        return stays

    def _move(self, now, end):
        table = self.table
        stays = []
        while now < end:
            leaving = -self.rates[self.state, self.state]
            until = min(now + self.rng.exponential(1 / leaving), end) if leaving else end
            rate = table.cost(table.table.get("state_cost"), self.state)
            rate += table.cost(self.sensor.get("running_cost"), self.state) if self.sensor else 0
            self.cost += rate * present_value(self.decay, now, until)
            stays.append((now, until, self.state))
            now = until
            if now < end:
                chances = np.maximum(self.rates[self.state], 0) / leaving
                self.state = _draw(dict(enumerate(chances)), self.rng)
                self.cost += math.exp(-self.decay * now) * table.cost(table.table.get("entry_cost"), self.state)
                if self.state == 0:
                    self.first_failure = min(self.first_failure, now)
        return stays


def present_value(decay, begin, end):
    return (math.exp(-decay * begin) - math.exp(-decay * end)) / decay if decay else end - begin


def stored_policy(results, prefix=""):
    """The arrays of one policy, as lists."""
    names = [
        "policy_choice",
        "policy_next",
        "seen_name",
        "seen_is_evident",
        "choice_name",
        "choice_kind",
        "reading_name",
    ]
    return {name: results.get(prefix + name, results[name]).values.tolist() for name in names}


def step_costs(table, step, decay, running_cost=0):
    """A step's transition matrix, and its discounted cost from each state."""
    generator = table.generator()
    entries = (generator - np.diag(np.diag(generator))) @ table.costs(table.table.get("entry_cost"))
    rates = table.costs(table.table.get("state_cost")) + table.costs(running_cost) + entries
    cost, _ = quad_vec(lambda time: math.exp(-decay * time) * expm(generator * time) @ rates, 0, step, epsrel=1e-12)
    return expm(generator * step), cost


def _likelihoods(table, chances_in):
    by_state = [chances_in(state) for state in range(table.size)]
    outcomes = {outcome for chances in by_state for outcome in chances}
    return [np.array([chances.get(outcome, 0) for chances in by_state]) for outcome in outcomes]


def tree_cost(table, step, steps, discount, sensor=None, may_inspect=True, start=None, delay=0):
    """The least cost over the whole tree of histories, without the sensor's price. A mass is a belief × its chance.

    The unit has the probabilities `start`, or is new. Nothing is done in the first `delay` steps.
    """
    decay = math.log1p(discount)
    moving, running = step_costs(table, step, decay, sensor and sensor.get("running_cost"))
    seen = _likelihoods(table, lambda state: table.seen(sensor, state))
    looks = [
        (table.costs(look["cost"]), _likelihoods(table, lambda state, look=look: table.readings(look, state)))
        for look in (table.inspections.values() if may_inspect else ())
    ]
    actions = [(table.action_costs(name), table.effect(name)) for name in ["", *table.actions]]

    def before_action(mass, left):
        costs = []
        for price, effect in actions:
            later = sum(before_inspection(mass @ effect @ moving * likelihood, left - 1) for likelihood in seen)
            costs.append(mass @ price + mass @ effect @ running + math.exp(-decay * step) * later)
        return min(costs)

    def before_inspection(mass, left):
        if left == 0 or not mass.any():
            return 0
        inspected = [mass @ price + sum(before_action(mass * one, left) for one in reads) for price, reads in looks]
        return min([before_action(mass, left), *inspected])

    mass = np.eye(table.size)[-1] if start is None else start
    idle_cost = 0
    for _ in range(delay):
        idle_cost += mass @ running
        mass = math.exp(-decay * step) * mass @ moving
    return idle_cost + sum(before_inspection(mass * likelihood, steps - delay) for likelihood in seen)


def joint_tree_cost(tables, system_rate, step, steps, discount):
    """The least cost of a system when each decision may use every component's readings.

    `system_rate(states)` is the system's cost for a unit of time. The components' states make one joint state.
    """
    decay = math.log1p(discount)

    def joint(matrices):
        return np.array(matrices[0]) if len(matrices) == 1 else np.kron(matrices[0], joint(matrices[1:]))

    def summed(vectors):
        return np.array([sum(costs) for costs in itertools.product(*vectors)])

    rates = np.array([system_rate(states) for states in itertools.product(*(range(table.size) for table in tables))])
    own = [step_costs(table, step, decay) for table in tables]
    moving = joint([matrix for matrix, _ in own])

    def discounted_rates(time):
        return math.exp(-decay * time) * joint([expm(table.generator() * time) for table in tables]) @ rates

    running = summed([cost for _, cost in own]) + quad_vec(discounted_rates, 0, step, epsrel=1e-12)[0]
    own_seen = [_likelihoods(table, lambda state, table=table: table.seen(None, state)) for table in tables]
    seen = np.array([joint(parts) for parts in itertools.product(*own_seen)])
    own_looks = [
        [(np.zeros(table.size), [np.ones(table.size)])]
        + [
            (table.costs(look["cost"]), _likelihoods(table, lambda s, table=table, look=look: table.readings(look, s)))
            for look in table.inspections.values()
        ]
        for table in tables
    ]
    looks = []
    for chosen in itertools.product(*own_looks):
        reads = np.array([joint(parts) for parts in itertools.product(*(likelihoods for _, likelihoods in chosen))])
        looks.append((summed([price for price, _ in chosen]), reads))
    actions = []
    for names in itertools.product(*(["", *table.actions] for table in tables)):
        pairs = list(zip(tables, names, strict=True))
        effect = joint([table.effect(name) for table, name in pairs])
        actions.append(
            (summed([table.action_costs(name) for table, name in pairs]) + effect @ running, effect @ moving)
        )

    def distinct(masses, value, left):
        """Many histories lead to one belief, which is valued once."""
        totals = masses.sum(axis=1)
        beliefs, index = np.unique(
            (masses / np.maximum(totals, 1e-300)[:, None]).round(13), axis=0, return_inverse=True
        )
        return totals * value(beliefs, left)[index.ravel()]

    def over_outcomes(masses, likelihoods, value, left):
        split = (masses[:, None] * likelihoods).reshape(-1, masses.shape[1])
        return distinct(split, value, left).reshape(len(masses), -1).sum(axis=1)

    def before_action(masses, left):
        costs = np.array([masses @ cost for cost, _ in actions])
        if left > 1:
            moved = np.vstack([masses @ matrix for _, matrix in actions])
            later = over_outcomes(moved, seen, before_inspection, left - 1)
            costs += math.exp(-decay * step) * later.reshape(costs.shape)
        return costs.min(axis=0)

    def before_inspection(masses, left):
        return np.min([masses @ price + over_outcomes(masses, reads, before_action, left) for price, reads in looks], 0)

    return before_inspection(np.eye(len(rates))[-1:], steps)[0]


def random_table(rng, states=3):
    """A component with known rates, a repair that may fail, a faulty inspection, and a faulty sensor."""
    names = [*["failed", "worn", "used"][: states - 1], "new"]
    moves = {f"{names[state]}>{names[state - 1]}": rng.uniform(0.1, 0.9) for state in range(1, states)}
    moves["new>failed"] = rng.uniform(0.01, 0.1) if states > 2 else moves["new>failed"]

    def reads():
        return {f"new>{names[-2]}": rng.uniform(0, 0.3), f"{names[-2]}>new": rng.uniform(0, 0.4)}

    return {
        "states": names,
        "moves": moves,
        "evident": ["failed"] if rng.random() < 0.6 else [],
        "state_cost": {"failed": rng.uniform(5, 60)},
        "entry_cost": {"failed": rng.uniform(0, 100)},
        "actions": {"replace": {"cost": rng.uniform(5, 30), "to": "new", "success": rng.uniform(0.7, 1)}},
        "inspections": {"look": {"cost": {"new": rng.uniform(0.1, 2), "failed": 1.0}, "reads": reads()}},
        "sensors": {"probe": {"cost": 0, "running_cost": {"new": rng.uniform(0, 0.5)}, "reads": reads()}},
    }
