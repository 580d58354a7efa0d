"""The sentences of a `system-decision` stage.

`case` is the results at one demand of one cell. `solution` is one set of policies in it, by the plain names of the
variables: that of a strategy, or that of the best plan for a budget.
"""

from collections import defaultdict

import numpy as np
from xarray import Dataset

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, PERIODIC
from preposterior.analyses.decision.report.findings import NEGLIGIBLE, SEARCH_ERROR, cost_basis, percentage
from preposterior.analyses.decision.report.guide import guide
from preposterior.model.component import REPAIRED
from preposterior.report.selection import standard_error
from preposterior.report.tables.money import about, money
from preposterior.report.wording import full_text, join_names, label_texts

NOT_PROVEN = (
    "These are the best policies that the search found, and not a proven optimum. Each component's policy uses only "
    "its own readings."
)
# Something that is expected fewer times than this over the whole horizon is not part of the upkeep, unless it is
# commoner than a repair.
_RARE = 0.05
_NEVER = 1e-9
# A component is left failed if it spends this share of the time so, with fewer repairs than that. It then has upkeep
# before its failure only if it expects this many jobs.
_LONG_FAILED = 0.15
_SOME = 0.5
_MOST_BUDGETS_IN_WORDS = 6
_MOST_IMPORTANT_NAMED = 3
_MOST_ALARM_RULES = 3

BY_SENSOR = "by its sensor"
BY_INSPECTION = "inspect, and act as the table of its policy says"
BY_AGE = "act by age, with no inspection"
BY_SIGHT = "act when an evident state calls for it, with no inspection"
UNTIL_FAILURE = "keep up until it fails, and then leave failed"
ON_FAILURE = "run to failure, and then mend"
LET_GO = "run to failure, and leave failed"


def solution_of(case: Dataset) -> Dataset:
    """Return the solution that is advised: the best plan for the largest budget, or else `optimal`."""
    if "best" not in case:
        return case.sel(strategy=OPTIMAL)
    largest = case.isel(budget=case["budget"].argmax("budget")) if "budget" in case.dims else case
    renamed = {name: str(name).removeprefix("best_") for name in largest.data_vars if str(name).startswith("best_")}
    return largest.drop_dims(["strategy", "sensor"], errors="ignore").rename(renamed)


def purchases(case: Dataset) -> list[str]:
    """Say what to buy for each of the rising budgets, but only where that changes."""
    if "best" not in case:
        return []
    by_budget = case.sortby("budget") if "budget" in case.dims else case.expand_dims("budget")
    sentences = []
    earlier_plan = None
    for position in range(by_budget.sizes["budget"]):
        plan = by_budget.isel(budget=position)
        if plan["best"] != earlier_plan:
            sentences.append(_purchase(plan))
        earlier_plan = plan["best"].values
    if len(sentences) > _MOST_BUDGETS_IN_WORDS:
        sentences = [sentences[0], *sentences[1 - _MOST_BUDGETS_IN_WORDS :]]
    # The advice is that for the largest budget, and so it comes first.
    if sentences and by_budget.sizes["budget"] > 1:
        sentences[-1] = _purchase(by_budget.isel(budget=-1))
    return sentences[::-1]


def _purchase(plan: Dataset) -> str:
    budget = float(plan["budget"])
    limit = "With no limit on the budget" if budget == float("inf") else f"For a budget of {money(plan, budget)}"
    sensors = zip(label_texts(plan, "component"), plan["best_sensor"].values, strict=True)
    bought = [f"{sensor} for {component}" for component, sensor in sensors if sensor]
    if not bought:
        return f"{limit}, buy no sensor."
    sentence = (
        f"{limit}, buy {join_names(bought, 6)}, for {money(plan, plan['best_price'])}. After all the sensors' costs, "
        f"that saves {about(plan, plan['best_saving'])}."
    )
    search_error = np.fmax(SEARCH_ERROR * abs(plan["best_cost"]), plan.get("search_error", 0))
    if plan["best_saving"] < 2 * standard_error(plan, "best_saving") + search_error:
        sentence += " That is within the error of the computation, so it is a close call."
    return sentence


def chance_of_loss(case: Dataset, solution: Dataset) -> str:
    """Say how likely it is that the doubt in the rates makes the advised sensors cost more than they save."""
    if "cost_se" not in case:
        return "none by doubt in the rates, which are known. The luck of one system's wear is not counted."
    if "loss_probability" not in solution:
        return "not known"
    chance = percentage(float(solution["loss_probability"]))
    return f"{chance}, by the doubt in the rates. The luck of one system's wear is not counted."


def upkeep_of(component: Dataset) -> str:
    """Name the kind of upkeep that one component of a solution gets."""
    failed_share = float(component["failed_share"])
    has_repair = (component["seen_is_evident"].astype(bool) & (component["seen_name"] == REPAIRED)).any()
    if not has_repair and failed_share >= _LONG_FAILED and component["corrective_count"] < failed_share:
        early_jobs = component["inspection_count"] + component["preventive_count"]
        return UNTIL_FAILURE if early_jobs >= _SOME else LET_GO
    if "sensor" in component and full_text(component["sensor"]):
        return BY_SENSOR
    least_notable = min(_RARE, max(float(component["corrective_count"]), _NEVER))
    if component["inspection_count"] >= least_notable:
        return BY_INSPECTION
    if component["preventive_count"] >= least_notable:
        return BY_SIGHT if all(row.is_seen for row in guide(component) if row.choice) else BY_AGE
    # A component that hardly ever fails is still one that is mended, if its policy does that.
    is_mended = has_repair or component["corrective_count"] > min(_RARE, failed_share)
    return ON_FAILURE if is_mended else LET_GO


def upkeep(solution: Dataset) -> list[str]:
    """Say what to do to each component, and which redundant ones are let run to failure."""
    names_by_upkeep = defaultdict[str, list[str]](list)
    redundant_by_upkeep = defaultdict[str, list[str]](list)
    for position, name in enumerate(label_texts(solution, "component")):
        component = solution.isel(component=position)
        kind = upkeep_of(component)
        is_let_fail = component["is_redundant"] and kind in (ON_FAILURE, LET_GO)
        (redundant_by_upkeep if is_let_fail else names_by_upkeep)[kind].append(name)
    sentences = _alarm_rules(solution, names_by_upkeep.pop(BY_SENSOR, []))
    kinds = (BY_INSPECTION, BY_AGE, BY_SIGHT, UNTIL_FAILURE, ON_FAILURE, LET_GO)
    sentences += [f"For {join_names(names_by_upkeep[kind])}: {kind}." for kind in kinds if kind in names_by_upkeep]
    for kind, ending in ((ON_FAILURE, "mends it only then"), (LET_GO, "leaves it failed")):
        names = redundant_by_upkeep[kind]
        if names:
            subject = (
                f"{names[0]}, which is redundant,"
                if len(names) == 1
                else f"each of {join_names(names)}, which are redundant,"
            )
            sentences.append(f"The plan lets {subject} run to failure, and {ending}.")
    return sentences


def _alarm_rules(solution: Dataset, names: list[str]) -> list[str]:
    """Give the simple rules of some components with sensors. Those with the same rule share a sentence."""
    if "alarm_rule" not in solution:
        return [f"For {join_names(names)}: follow the table of its policy."] if names else []
    names_by_rule = defaultdict[str, list[str]](list)
    for name in names:
        names_by_rule[full_text(solution["alarm_rule"].sel(component=name))].append(name)
    sentences = []
    for rule, own_names in list(names_by_rule.items())[:_MOST_ALARM_RULES]:
        excess = max(float(solution["alarm_excess"].sel(component=own_names).sum()), 0)
        sentences.append(
            f"For {join_names(own_names)}: {rule[0].lower()}{rule[1:]} That simple rule costs "
            f"{about(solution, excess)} more than the optimal policy."
        )
    return sentences + ["The table of components has the other rules."] * (len(names_by_rule) > _MOST_ALARM_RULES)


def evidence(case: Dataset, solution: Dataset) -> list[str]:
    """Return the costs, the availability, and the components that matter most."""
    phrases = {
        NO_INSPECTION: "with no inspection",
        PERIODIC: "by a periodic rule for each component",
        OPTIMAL: "by the best policies with no sensor",
    }
    costs = [f"{money(case, case['cost'].sel(strategy=name))} {phrase}" for name, phrase in phrases.items()]
    if "sensor" in solution and solution["sensor"].values.any():
        costs.append(f"{money(case, solution['cost'])} with those sensors")
    outages = 1 - solution["availability"].dropna("time")
    sentences = [
        f"The system's expected cost {cost_basis(case)}, is {join_names(costs)}.",
        f"Under the advised plan, the demand is missed for {percentage(float(outages.mean()))} of the time.",
    ]
    if case.get("search_error", np.nan) > NEGLIGIBLE * abs(solution["cost"]):
        sentences.append(
            f"The best of the search's {int(case['starts'])} starts beat the next by "
            f"{about(case, case['search_error'])}, which is a guide to its error."
        )
    if "cost_if_independent" in solution:
        sentences.append(
            "Some components share their uncertain rates, or a fit. With independent rates the same plan would seem "
            f"to cost {money(case, solution['cost_if_independent'])}, and not {money(case, solution['cost'])}."
        )
    ranked = solution["importance"].sortby(-solution["importance"])[:_MOST_IMPORTANT_NAMED]
    ranked = ranked[ranked > NEGLIGIBLE * abs(solution["cost"])]
    if ranked.size:
        amounts = [f"{about(case, value)} for {full_text(value['component'])}" for value in ranked]
        sentences.append(f"If one component never wore, missed demand would cost less by {join_names(amounts)}.")
    return sentences
