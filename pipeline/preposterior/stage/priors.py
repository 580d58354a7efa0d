"""Reads the key `priors`: the fits whose posteriors stand in for the components' own priors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from pydantic import Field

from preposterior.engine.protocol import Job
from preposterior.estimation.fitted_components import ComponentFits, MisreadFit
from preposterior.estimation.fitted_priors import Fit, WithFittedPriors
from preposterior.model.component import Component
from preposterior.model.costs import FittedReadings
from preposterior.stage.registry import FITS
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, Table, shown, within

WHAT_PRIORS_NEED = "Priors need one constant rate for each transition"


class _FitTable(Table):
    """One fit in `priors`, with the group or the covariates whose rates to take."""

    stage: str
    at: dict[str, object] = Field(default_factory=dict)


def covering_fits(written: object, scope: Scope, used: Collection[str], *, any_moves: bool = False) -> list[Fit]:
    """Return each fit that `priors` names, with those of the `used` components that it covers.

    Unless the stage takes `any_moves`, each of those components must be a chain of steps down.
    """
    if written is None:
        return []
    choices = written if isinstance(written, list) else [written]
    fits = []
    stage_of_component: dict[str, str] = {}
    with within("priors"):
        for choice in choices:
            if not isinstance(choice, str | dict):
                raise Problem(
                    f"has {shown(choice)}, but should be the name of a stage, a table of stage and at, or a list."
                )
            table = _FitTable.check({"stage": choice} if isinstance(choice, str) else choice)
            stage = table.stage
            fit = _fit(stage, table.at, scope, used, any_moves=any_moves)
            for component in fit.components:
                if component.name in stage_of_component:
                    raise Problem(
                        f"covers {component.name} twice, in {stage_of_component[component.name]} and {stage}."
                    )
                stage_of_component[component.name] = stage
            fits.append(fit)
    return sorted(fits, key=lambda fit: fit.components[0].name)


def _fit(stage: str, at: Mapping[str, object], scope: Scope, used: Collection[str], *, any_moves: bool) -> Fit:
    upstream = scope.upstream(stage, FITS)
    fitted = upstream.settings.fitted_components(stage, upstream.scope)
    covered = [component for component in fitted if component.name in used]
    if not covered:
        raise Problem(f"is {stage!r}, which fits none of this stage's components.")
    for component in covered:
        if component.weibull_shape:
            raise Problem(f"is {stage!r}, in which {component.name} has a Weibull lifetime. {WHAT_PRIORS_NEED}.")
        if not component.only_steps_down and not any_moves:
            raise Problem(
                f"is {stage!r}, in which {component.name} has other moves than steps down. {WHAT_PRIORS_NEED}."
            )
        states_here = scope.component(component.name).states
        if component.states != states_here:
            raise Problem(
                f"is {stage!r}, whose {component.states} states do not match the {states_here} of "
                f"{component.name} here."
            )
        moves_here = scope.component(component.name).move_ends
        if any_moves and component.move_ends != moves_here:
            raise Problem(f"is {stage!r}, whose moves do not match those of {component.name} here.")
    choice = upstream.settings.rate_choice(stage, upstream.scope, at)
    return Fit(upstream.reference, tuple(component.keeping() for component in covered), choice)


def component_fits(component: Component, fits: Sequence[Fit], scope: Scope) -> ComponentFits:
    """Return the one of these `fits` that covers a component, and the fits whose misreads its instruments have."""
    rates = None
    for fit in fits:
        covered = tuple(fitted for fitted in fit.components if fitted.name == component.name)
        if covered:
            rates = replace(fit, components=covered)
    misreads = {}
    for key, instruments in (("inspections", component.costs.inspections), ("sensors", component.costs.sensors)):
        for instrument in instruments:
            if isinstance(instrument.reads, FittedReadings):
                with within("components", component.name, key, instrument.name, "reads", top=True):
                    misreads[instrument.reads.stage] = _misread_fit(instrument.reads.stage, component, scope)
    return ComponentFits(rates, tuple(misreads.values()))


def _misread_fit(stage: str, component: Component, scope: Scope) -> MisreadFit:
    upstream = scope.upstream(stage, FITS)
    state_labels, pairs = upstream.settings.fitted_misreads(stage, upstream.scope)
    if state_labels != component.state_labels:
        raise Problem(f"is {stage!r}, whose states do not match those of {component.name}.")
    return MisreadFit(stage, upstream.reference, pairs)


def fitted_names(written: object, scope: Scope, used: Collection[str]) -> set[str]:
    """Return the names of the `used` components whose priors come from a fit."""
    return {component.name for fit in covering_fits(written, scope, used) for component in fit.components}


def independent_groups(
    components: Sequence[Component], fits: Sequence[Fit]
) -> list[tuple[tuple[Component, ...], list[Fit]]]:
    """Group the components that share a fit, and give each group with its fit if it has one. Any other stands alone."""
    fit_of = {component.name: fit for fit in fits for component in fit.components}
    groups: dict[str, list[Component]] = {}
    for component in components:
        fit = fit_of.get(component.name)
        first_name = fit.components[0].name if fit else component.name
        groups.setdefault(first_name, []).append(component)
    return [(tuple(members), [fit_of[name]] if name in fit_of else []) for name, members in groups.items()]


def with_fitted_priors(job: Job, fits: Sequence[Fit], *, matched: bool) -> Job:
    """Return a job that takes its priors from these fits, if there are any."""
    return WithFittedPriors(main=job, fits=tuple(fits), matched=matched) if fits else job
