"""The solver of `decision` beside SARSOP, a long horizon with uncertain rates, and a sweep.

SARSOP names the path of that project's program `pomdpsol`. Without it, that comparison is skipped.
"""

import os
import re
import subprocess
import time

import numpy as np
from threadpoolctl import threadpool_limits

from measuring import best_of, command, median, ratio, reference_study, run_parts, verdict, write
from preposterior import Study
from preposterior.api.study import stages_to_run
from preposterior.policies import information, known_rates
from preposterior.policies.dynamics import StepDynamics

GAP = 1e-4


def flat_model(process):
    """A step as one decision: an action now, and an inspection after it unless the state is then evident.

    That loses nothing without a sensor, and is SARSOP's best form. Returns T, O, the costs and the discount.
    """
    actions = len(process.transitions)
    seen = process.likelihoods[0, :, : process.outcome_counts[0]]
    is_hidden = seen[:, 0]
    width = process.likelihoods.shape[2]
    looks = [(np.eye(width)[np.zeros(len(seen), int)], 0)]
    looks += [(process.likelihoods[c], process.costs[0, c, :, 0]) for c in range(actions, len(process.likelihoods))]
    rows = []
    for action in range(actions):
        moving = process.transitions[action, :, :, 0]
        for readings, price in looks:
            cost = process.costs[0, action, :, 0] + process.discount * moving @ (is_hidden * price)
            rows.append((moving, np.hstack([readings * is_hidden[:, None], seen[:, 1:]]), cost))
    return (*map(np.array, zip(*rows, strict=True)), process.discount)


def model_in_phases(process):
    """With a sensor the inspection depends on its reading, so each step is two: the action, and then the inspection."""
    actions, states = process.transitions.shape[:2]
    inspections = len(process.likelihoods) - actions
    discount = process.discount**0.5
    silent = np.eye(process.likelihoods.shape[2])[np.zeros(states, int)]
    nothing = np.zeros((states, states))
    rows = []
    for choice in range(max(actions, inspections + 1)):
        action = choice if choice < actions else 0
        look = actions + choice - 1 if 0 < choice <= inspections else None
        moving = np.block([[nothing, process.transitions[action, :, :, 0]], [np.eye(states), nothing]])
        readings = np.vstack([silent if look is None else process.likelihoods[look], process.likelihoods[0]])
        price = np.zeros(states) if look is None else discount * process.costs[0, look, :, 0]
        rows.append((moving, readings, np.concatenate([process.costs[0, action, :, 0], price])))
    return (*map(np.array, zip(*rows, strict=True)), discount)


def pomdp_text(transitions, observations, costs, discount, start):
    """SARSOP ignores `values: cost`, so the costs are written as negative rewards."""
    actions, states, outcomes = observations.shape

    def rows(matrix):
        return "\n".join(" ".join(f"{value:.15f}" for value in row) for row in matrix)

    lines = [f"discount: {discount:.15f}", "values: reward", f"states: {states}", f"actions: {actions}"]
    lines += [f"observations: {outcomes}", f"start: {rows(np.eye(states)[[start]])}"]
    for action in range(actions):
        lines += [f"T: {action}", rows(transitions[action]), f"O: {action}", rows(observations[action])]
        lines += [f"R: {action} : {state} : * : * {-costs[action, state]:.12f}" for state in range(states)]
    return "\n".join(lines) + "\n"


def run_sarsop(path, precision):
    """The least time of five whole runs, with the cost of its policy and its bound."""
    arguments = [
        os.environ["SARSOP"],
        "--precision",
        str(precision),
        "--timeout",
        "60",
        "-o",
        path.with_suffix(".out"),
        path,
    ]
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 10:
        began = time.perf_counter()
        output = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
        seconds.append(time.perf_counter() - began)
    *_, (lower, upper) = re.findall(r"^ *[\d.]+ +\d+ +\d+ +(-[\d.e+]+) +(-[\d.e+]+)", output, re.M)
    return min(seconds), -float(lower), -float(upper)


def beside_sarsop(folder):
    if "SARSOP" not in os.environ:
        print("SARSOP is not set, so the comparison with it is skipped.")
        return
    for name, case, has_sensor in [
        ("bridge", "bridge", False),
        ("pump", "pump", False),
        ("pump with its sensor", "pump", True),
    ]:
        (job,) = stages_to_run(Study(reference_study(f"decision-{case}")), ["main"])[-1].cells[0].jobs
        problem = job.problem
        unit = problem.component
        known = information.with_sensor(unit, unit.costs.sensors[0]) if has_sensor else information.without_sensor(unit)
        rates = np.array([[move.rate for move in unit.moves]], float)
        process = StepDynamics.of(unit, problem.timing, rates).process(known)

        def solve(process=process, problem=problem, beliefs=job.accuracy.beliefs):
            return known_rates.solve(
                process, problem.timing, np.eye(problem.component.states)[[problem.start]], GAP, beliefs
            )

        with threadpool_limits(1):
            _, cost, bound = solve()
            ours = best_of(5, solve)
        assert cost - bound <= GAP * cost
        path = folder / "model.pomdp"
        path.write_text(pomdp_text(*(model_in_phases if has_sensor else flat_model)(process), problem.start))
        theirs, their_cost, their_bound = run_sarsop(path, GAP * cost)
        # SARSOP prints six digits.
        assert their_bound <= cost * (1 + 1e-5)
        assert bound <= their_cost * (1 + 1e-5)
        detail = f"{1e3 * ours:.1f} ms for {cost:,.1f}; "
        detail += f"SARSOP {1e3 * theirs:,.0f} ms for {their_cost:,.1f}, gap {1 - their_bound / their_cost:.4%}"
        ratio(f"The {name}, SARSOP ÷ our solver", theirs / ours, 5, detail)
    study = write(folder / "pump.toml", reference_study("decision-pump"))
    command(study, folder / "warm", "--no-report")
    print(f"All the pump's strategies, as a whole process: {command(study, folder / 'out', '--no-report')}")


def uncertain_rates(folder):
    content = reference_study("decision-pump", horizon=30)
    moves = content["components"]["pump"]["moves"]
    moves |= {move: {"mean": rate, "sd": rate / 2} for move, rate in moves.items()}
    study = write(folder / "pump.toml", content)
    command(study, folder / "warm", "--no-report")
    cost = median([command(study, folder / str(turn), "--no-report") for turn in range(5)])
    is_met = cost.seconds < 5 and cost.megabytes < 1000
    verdict("Four states, four uncertain rates and 120 steps", str(cost), is_met, "5 s and 1,000 MB")
    print(f"  with its report: {command(study, folder / 'reported')}")


def sweep(folder):
    grids = {"miss": {"start": 0.01, "stop": 0.4, "num": 30}, "failure": {"start": 10_000, "stop": 300_000, "num": 30}}
    content = reference_study("decision-pump", sweep=grids) | {"parameters": {"miss": 0.1, "failure": 60_000}}
    pump = content["components"]["pump"]
    pump["entry_cost"] = {"failed": "$failure"}
    # The sensor reads a pump as new or as worn, and misses a worn one with the chance that is swept.
    pump["sensors"]["vibration"]["reads"] = {"new>worn": 0.02, "used>worn": 0.07, "used>new": 0.93, "worn>new": "$miss"}
    cost = command(write(folder / "sweep.toml", content), folder / "out")
    verdict("30 × 30 sensor accuracies and failure costs, with the report", str(cost), cost.seconds < 60, "60 s")


if __name__ == "__main__":
    run_parts(beside_sarsop, uncertain_rates, sweep)
