"""`system-decision` on the k-out-of-5 benchmark of Bhustali and Andriotis, and on networks of 50 and 500 components."""

from itertools import pairwise

import numpy as np

import joint_policy
import preposterior
from measuring import command, reference_study, run_parts, study, verdict, write

BEST_DEEP_RL = [285.64, 732.62, 1578.24, 3384.11, 12509.88]


def optimal_costs(out):
    return preposterior.open_results(out)["main"].cost.sel(strategy="optimal").values


def with_their_rule(content):
    """Forbid an inspection in the step after a replacement, by copies of the states in which one is very dear."""
    for table in content["components"].values():
        working = table["states"][1:]
        copy_of = {"failed": "failed"} | {state: f"just {state}" for state in working}
        moves = dict(table["move_probabilities"])
        for state in working:
            moves[f"{state}>{state}"] = 1 - sum(
                chance for pair, chance in moves.items() if pair.startswith(f"{state}>")
            )
        ends = [(*pair.split(">"), chance) for pair, chance in moves.items()]
        table["states"] = ["failed", *(copy_of[state] for state in working), *working]
        table["capacity"] = [0] + [1] * 2 * len(working)
        table["move_probabilities"] = moves | {f"{copy_of[source]}>{target}": chance for source, target, chance in ends}
        table["actions"]["replace"]["move_probabilities"] = {
            f"{origin}>{copy_of[target]}": chance
            for source, target, chance in ends
            for origin in (source, copy_of[source])
        }
        look = table["inspections"]["look"]
        look["cost"] = dict.fromkeys(["failed", *working], look["cost"]) | {copy_of[state]: 1e6 for state in working}
        look["reads"] |= {f"{copy_of[state]}>{state}": 1 for state in working}
    return content


def published(folder):
    path = write(folder / "study.toml", reference_study("system-benchmark"))
    command(path, folder / "warm", "--no-report")
    cost = command(path, folder / "out")
    verdict("All five demands, with the report", str(cost), cost.seconds < 20, "20 s")
    command(
        write(folder / "theirs.toml", with_their_rule(reference_study("system-benchmark"))),
        folder / "theirs",
        "--no-report",
    )
    print("  the best of 70 deep-RL runs:", BEST_DEEP_RL)
    print("  ours, under their rule:", optimal_costs(folder / "theirs").round(2).tolist())
    print("  ours, in our order of events:", optimal_costs(folder / "out").round(2).tolist())


def joint(folder):
    """At k = 2 it pays to act on the other components' readings. This policy keeps the three that are cheap."""
    tables = reference_study("system-benchmark")["components"].values()
    parts = [joint_policy.Part(table, beliefs=36, kept=position < 3) for position, table in enumerate(tables)]
    policy = joint_policy.solve(parts, demand=2, outage_cost=2400, steps=49, discount=0.99)
    costs = joint_policy.simulate(parts, policy, demand=2, outage_cost=2400, discount=0.99, count=100_000, seed=0)
    found = f"{costs.mean():.1f} ± {costs.std() / len(costs) ** 0.5:.1f}"
    verdict("A joint policy at k = 2, simulated", found, costs.mean() < BEST_DEEP_RL[1], str(BEST_DEEP_RL[1]))


def ladder(count):
    """Two mains side by side with cross-links between them, as `count` unlike pipes with a sensor on offer for each."""
    rng = np.random.default_rng(0)
    rungs = (count - 2) // 3
    nodes = [["in", *(f"{side}{rung}" for rung in range(rungs)), "out"] for side in "ab"]
    ends = [pair for main in nodes for pair in pairwise(main)]
    ends += [(f"a{rung}", f"b{rung}") for rung in range(rungs)]
    components = {}
    for number in range(len(ends)):
        rates = rng.uniform(0.5, 1.5, 3) * [0.12, 0.2, 0.3]
        components[f"p{number}"] = {
            "states": ["burst", "leaking", "aged", "new"],
            "capacity": [0, 1, 2, 3],
            "moves": dict(zip(["new>aged", "aged>leaking", "leaking>burst"], rates.tolist(), strict=True)),
            "evident": ["burst"],
            "entry_cost": {"burst": 30},
            "actions": {"replace": {"cost": rng.uniform(20, 60), "to": "new"}},
            "inspections": {"survey": {"cost": rng.uniform(1, 4), "reads": {"leaking>aged": 0.15, "aged>new": 0.2}}},
            "sensors": {"logger": {"cost": rng.uniform(5, 25), "reads": {"leaking>aged": 0.1, "new>aged": 1.0}}},
        }
    links = [[*pair, name] for pair, name in zip(ends, components, strict=True)]
    budgets = [share * len(ends) for share in (0, 1, 3, 6, 15)]
    stage = {
        "step": 1,
        "horizon": 50,
        "discount": 0.04,
        "demand": 3,
        # The stakes grow with the network, or else a large one would not be worth keeping.
        "outage_cost": 12 * count,
        "shortfall_cost": 6 * count,
        "budget": budgets,
    }
    return study(components, {"source": "in", "sink": "out", "links": links}, analysis="system-decision", **stage)


def network(folder, count=50):
    content = ladder(count)
    cost = command(write(folder / "study.toml", content), folder / "out")
    what = f"A network of {len(content['components'])} components over 50 steps, with five budgets and the report"
    if count == 50:
        verdict(what, str(cost), cost.seconds < 300 and cost.megabytes < 2000, "300 s and 2,000 MB")
    else:
        print(f"{what}: {cost}")
    results = preposterior.open_results(folder / "out")["main"]
    print("  sensors:", (results.best_sensor != "").sum("component").values, "costs:", results.best_cost.values.round())


def large_network(folder):
    network(folder, 500)


if __name__ == "__main__":
    run_parts(published, joint, network, large_network)
