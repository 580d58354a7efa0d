"""What `autopsy` refuses in a study. Each check raises a Problem."""

from collections.abc import Collection, Sequence

from preposterior.analyses.autopsy.binary_diagram import MOST_NODES, binary_diagram
from preposterior.analyses.autopsy.circuits import record_circuits
from preposterior.analyses.autopsy.exact import terms
from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.table.columns import SYSTEM_COLUMNS
from preposterior.errors import TooLargeError
from preposterior.model.component import Component
from preposterior.stage.limits import SIMULATE, refuse_like
from preposterior.structure.survey import survey
from preposterior.structure.system import System, with_rounding
from preposterior.study.checking import Problem, within


def check_two_states(components: Sequence[Component]) -> None:
    """Refuse a component that has more states than failed and working."""
    for component in components:
        if component.states != 2:
            with within("components", component.name, top=True):
                raise Problem(f"is {component.states}, but autopsy records need components with 2 states.", "states")


def check_failure_level(system: System, level: float) -> None:
    """Refuse a level at which the system always or never works, or at which its decision diagram is too large."""
    surveyed = survey(system)
    if not surveyed.low <= with_rounding(level) < surveyed.high:
        raise Problem(
            f"has a system that cannot both work and fail at level {level:g}: "
            f"it ranges from {surveyed.low:g} to {surveyed.high:g}."
        )
    if binary_diagram(system, level) is None:
        raise Problem(
            "has a system too tangled for autopsy records: the decision diagram that tells whether it works may have "
            f"up to {MOST_NODES:,} nodes."
        )


def check_column_names(component_names: Collection[str]) -> None:
    """Refuse a component whose column would be taken for one of those that describe the whole system."""
    for name in SYSTEM_COLUMNS:
        if name in component_names:
            raise Problem(f"has a component named {name}, which is also a column of autopsy records. Rename it.")


def check_exact(inputs: FitInputs) -> None:
    """Refuse what the exact method cannot fit: Weibull lifetimes, entries, intervals and too many explanations."""
    refuse_like(inputs.model.components, "the exact method", SIMULATE)
    for component in inputs.model.components:
        if component.weibull_shape:
            cause = f"is exact, which needs exponential lifetimes, but {component.name} has a weibull_shape."
            raise Problem(f"{cause} {SIMULATE}", "method")
    if inputs.covariates.labels:
        raise Problem(f"is exact, which takes no covariates. {SIMULATE}", "method")
    if inputs.records.entry.any():
        raise Problem(f"is exact, which cannot allow for the entry in these records. {SIMULATE}", "method")
    if inputs.records.has_interval.any():
        raise Problem(
            f"is exact, which cannot allow for a failure that was only found, or has a last_ok. {SIMULATE}",
            "method",
        )
    try:
        terms.expand(inputs, record_circuits(inputs.model.diagram, inputs.records))
    except TooLargeError:
        raise Problem(
            f"is exact, but these records make a mixture of too many terms: the limit is {terms.MOST_TERMS:,}. "
            f"{SIMULATE} That is the default.",
            "method",
        ) from None
