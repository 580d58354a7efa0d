"""The warnings about what a study sets and no stage uses. A setting that any one cell uses counts as used."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from preposterior.caveats import quoted
from preposterior.engine.stage import Cell, Stage
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.scope import Shared
from preposterior.stage.sweep.expansion import Expanded
from preposterior.stage.sweep.tables import StageTable, StageTables
from preposterior.stage.usage import COMPONENT_KEYS, LATER_STAYS, Usage
from preposterior.stage.views import Warned
from preposterior.study.parameters import mentioned

_MOST_PLACES_LISTED = 5
_OFFERS = ("actions", "inspections", "sensors")
_DECISIONS_READ_IT = "The analyses decision and system-decision read it."
_RATES_ARE_READ = "The analysis inspection reads them, and so does importance where there is no sojourn."
# For a key of a component: what no stage reads if the key is unused, and which analyses would read it.
_PURPOSES = {
    "capacity": (
        "what the component gives to a system",
        "The analyses critical-level, plan, importance and system-decision read it, for a component in [system].",
    ),
    "prior": ("the rates of the component's moves", _RATES_ARE_READ),
    "moves": ("the rates of the component's moves", _RATES_ARE_READ),
    "sojourn": ("the distributions of the component's stays", "The analysis importance reads them."),
    LATER_STAYS: (
        "these stays, since the fit in priors replaces them",
        "Write the first as repair, or leave priors out to use them.",
    ),
    "repair": ("how long the component's repair takes", "The analyses importance and decision read it."),
    "weibull_shape": ("the shape of the component's lifetime", "The analysis autopsy reads it."),
    "cost": (
        "the price of the component's sensor",
        "The analysis plan reads it, and so does a campaign that has an inspection_cost and no sensor_cost.",
    ),
    "weight": ("how much the component's rates count", "The analysis plan reads it."),
    "state_cost": (
        "the component's own costs",
        f"{_DECISIONS_READ_IT} The analysis policy takes a state_cost in its stage.",
    ),
}


class Unused(NamedTuple):
    """A warning, with the names of the stages that it concerns."""

    text: str
    stages: Collection[str]


def unused_settings(shared: Shared, tables: StageTables, stages: Mapping[str, Expanded]) -> list[Unused]:
    """Return a warning for each setting that nothing uses. A study that has no stages yet gets none."""
    if not stages:
        return []
    warnings = [*_components(shared), *_component_keys(shared), *_system(shared), *_parameters(shared)]
    warnings += _currency(shared, tables)
    for name, expanded in stages.items():
        for key, reason in expanded.unused_settings.items():
            warnings.append(Unused(_sentence([f"stages.{name}.{key}"], reason), [name]))
        warnings += _stage_parameters(shared, tables, expanded.stage)
    return warnings


def with_warnings(stages: Mapping[str, Stage], warnings: Sequence[Unused]) -> dict[str, Stage]:
    """Return the stages with views that add to their results the warnings that concern them."""
    # A view is in the key of a job that reads its results. So a stage that is read has this one even with no warning.
    upstream_names = {upstream for stage in stages.values() for upstream in stage.reads}
    warned_stages = dict(stages)
    for name, stage in stages.items():
        texts = tuple(warning.text for warning in warnings if name in warning.stages)
        if texts or name in upstream_names:
            warned_stages[name] = _warned(stage, texts)
    return warned_stages


def _warned(stage: Stage, texts: tuple[str, ...]) -> Stage:
    views = {id(cell.view): cell.view for cell in stage.cells}
    warned_views = {identity: Warned(view, quoted("unused-setting", texts)) for identity, view in views.items()}
    cells = [Cell(cell.jobs, warned_views[id(cell.view)], cell.joined_along) for cell in stage.cells]
    # A store is written again when its attributes change, which they thus do whenever these warnings do.
    attributes = {**stage.attributes, "unused_settings": "\n".join(texts)} if texts else stage.attributes
    return replace(stage, cells=cells, attributes=attributes)


def _sentence(places: Sequence[str], reason: str) -> str:
    """Return the warning about some places in the study that are unused for the same reason."""
    if len(places) == 1:
        return f"{places[0]} is not used: {reason}"
    if len(places) > _MOST_PLACES_LISTED:
        listed = places[: _MOST_PLACES_LISTED - 1]
        places = [*listed, f"{len(places) - len(listed):,} more"]
    return f"{', '.join(places[:-1])} and {places[-1]} are not used: {reason}"


def _stages_using(shared: Shared, *place: str) -> list[str]:
    """List the stages that asked for the table at this place."""
    return [name for name in shared.study.stages if place in shared.usage[name].places]


def _components(shared: Shared) -> Iterator[Unused]:
    """A component that others are like is used if any of those is."""
    model_of = shared.likeness.model_of
    used = {name for name in shared.study.components if _stages_using(shared, "components", name)}
    for name in list(used):
        while name in model_of and model_of[name] not in used:
            name = model_of[name]
            used.add(name)
    places = [f"components.{name}" for name in shared.study.components if name not in used]
    if places:
        reason = "a stage takes only the components that it names, or those in [system] if it is about the system."
        yield Unused(_sentence(places, reason), shared.study.stages)


def _component_keys(shared: Shared) -> Iterator[Unused]:
    """Yield one warning for each key, which names all the components in which it is unused."""
    stages_by_place = defaultdict[tuple[str, str], set[str]](set)
    used_places = set()
    for name in shared.study.components:
        stages = _stages_using(shared, "components", name)
        used_keys = {key for stage in stages for key in shared.usage[stage].component_keys[name]}
        if "sojourn" not in used_keys:
            used_keys.add(LATER_STAYS)
        for key in shared.written_keys[name] if stages else ():
            place = (shared.likeness.giver(name, key), key)
            stages_by_place[place].update(stages)
            if key in used_keys:
                used_places.add(place)
    places_by_key = defaultdict[str, list[str]](list)
    stages_by_key = defaultdict[str, set[str]](set)
    for (name, key), users in stages_by_place.items():
        if (name, key) not in used_places:
            places_by_key[key].append(f"components.{name}.{key}")
            stages_by_key[key].update(users)
    for key in COMPONENT_KEYS:
        if key not in places_by_key:
            continue
        if key in _PURPOSES:
            purpose, readers = _PURPOSES[key]
            reason = f"no stage here reads {purpose}. {readers}"
        else:
            reason = f"no stage here reads the component's {key}. {_DECISIONS_READ_IT}"
        yield Unused(_sentence(places_by_key[key], reason), stages_by_key[key])


def _system(shared: Shared) -> Iterator[Unused]:
    if shared.study.system is not None and not _stages_using(shared, "system"):
        reason = (
            "no stage here is about the system. The analyses critical-level, plan, importance, autopsy and "
            "system-decision are."
        )
        yield Unused(_sentence(["[system]"], reason), shared.study.stages)


def _parameters(shared: Shared) -> Iterator[Unused]:
    study = shared.study
    other_tables = [table for key, table in study if key != "parameters"]
    used = _with_those_in_values(mentioned(other_tables), {name: [value] for name, value in study.parameters.items()})
    places = [f"parameters.{name}" for name in study.parameters if name not in used]
    if places:
        example = places[0].removeprefix("parameters.")
        reason = f'a parameter sets only the values that name it, as "${example}" would, and no key has such a value.'
        yield Unused(_sentence(places, reason), study.stages)


def _currency(shared: Shared, tables: StageTables) -> Iterator[Unused]:
    if not shared.study.currency:
        return
    for name in shared.study.stages:
        table = tables.table(name)
        used_keys = set(table.settings).union(*shared.usage[name].component_keys.values())
        has_costs = any("cost" in key or key in _OFFERS for key in used_keys)
        if not issubclass(table.kind, BuiltIn) or has_costs:
            return
    reason = "no stage here has costs. The analyses decision, system-decision, plan, campaign and policy can have them."
    yield Unused(_sentence(["currency"], reason), shared.study.stages)


def _stage_parameters(shared: Shared, tables: StageTables, stage: Stage) -> Iterator[Unused]:
    """Yield a warning for each parameter that a stage sweeps or sets, but that reaches nothing which it reads."""
    table = tables.table(stage.name)
    if not table.sweep and not table.parameters:
        return
    usage = shared.usage[stage.name]
    used = _parameters_read(shared, table, usage)
    for borrowed in usage.borrowed_stages:
        used |= mentioned(tables.table(borrowed).settings)
    # The stage's value of a parameter also picks the cell of another stage that sweeps it.
    for upstream in (usage.names_under("stages") | stage.reads) - {stage.name}:
        used.update(tables.table(upstream).swept)
    for key, entry in table.sweep.items():
        for parameter in entry.values:
            if parameter not in used and not (entry.is_scenarios and parameter == key):
                reason = f"nothing that this stage reads has ${parameter}, so every value gives the same results."
                place = f"stages.{stage.name}.sweep.{key}" + f".{parameter}" * entry.is_scenarios
                yield Unused(_sentence([place], reason), [stage.name])
    for parameter in table.parameters:
        place = f"stages.{stage.name}.parameters.{parameter}"
        if parameter in table.swept:
            yield Unused(_sentence([place], f"the stage's sweep sets {parameter} in every cell."), [stage.name])
        elif parameter not in used:
            yield Unused(_sentence([place], f"nothing that this stage reads has ${parameter}."), [stage.name])


def _parameters_read(shared: Shared, table: StageTable, usage: Usage) -> set[str]:
    """Return the parameters that are mentioned in the parts of the study that a stage reads."""
    study = shared.study
    written: list[object] = [table.settings]
    if ("system",) in usage.places:
        written.append(study.system)
    if ("seed",) in usage.places:
        written.append(study.seed)
    for name in usage.names_under("components"):
        component = shared.likeness.tables[name]
        if isinstance(component, dict):
            written += [component.get(key) for key in ("states", *usage.component_keys[name])]
        else:
            written.append(component)
    values: dict[str, Iterable[object]] = {name: [value] for name, value in study.parameters.items()}
    values |= {name: [value] for name, value in table.parameters.items()}
    values |= table.swept
    return _with_those_in_values(mentioned(written), values)


def _with_those_in_values(parameters: set[str], values: Mapping[str, Iterable[object]]) -> set[str]:
    """Add the parameters that these mention in turn, as an expression among their `values` may."""
    reached = set(parameters)
    pending = list(parameters)
    while pending:
        further = mentioned(list(values.get(pending.pop(), ()))) - reached
        reached |= further
        pending += further
    return reached
