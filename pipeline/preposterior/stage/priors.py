"""Reads the keys that name a fit: `priors`, whose posteriors replace the components' own priors, and `reads`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from pydantic import Field

from preposterior.arrays import Floats
from preposterior.fits.awaited import AwaitedFit, AwaitedUnits, FittedComponent
from preposterior.fits.beliefs import usual_draw_count
from preposterior.fits.fitted_model import RateChoice
from preposterior.model.component import Component
from preposterior.model.costs import FittedReadings
from preposterior.stage.registry import FITS
from preposterior.stage.scope import Scope, Upstream
from preposterior.study.checking import Problem, Table, shown, within

WHAT_PRIORS_NEED = "Priors need one constant rate for each transition"


class Moment(NamedTuple):
    """A moment at which a forecast or a work list starts. `text` is its date or year, and `ages` are the units' then.

    Where the records have no calendar, the text is empty and there are no ages: each unit counts from its last record.
    """

    text: str
    ages: Floats | None


class HandsOnFit(ABC):
    """The settings of a stage whose posterior other stages can read. Each method is given that stage's own cell."""

    @property
    @abstractmethod
    def draw_count(self) -> int:
        """The number of draws over all the chains."""

    @abstractmethod
    def fitted_models(self, cell: Upstream) -> Mapping[str, AwaitedFit]:
        """Return the fit of each component, by its name. The name is empty for a model that is of no component."""

    def rate_choice(self, cell: Upstream, at: Mapping[str, object]) -> RateChoice:
        """Return which of the rates the key `priors.at` of another stage chooses, or raise a Problem."""
        if at:
            raise Problem(f"is set, but the rates of {cell.name} do not differ by group or covariate.", "at")
        return RateChoice()

    def moment(self, cell: Upstream, at: object) -> Moment:
        """Return the moment that another stage's key `at` gives, by default that of the latest record."""
        raise Problem(f"is {cell.name!r}, which has no units that are still in service.", "fit")


class FitTable(Table):
    """One fit in `priors`, with the group or the covariates whose rates to take."""

    stage: str = Field(description="The name of the fit.")
    at: dict[str, object] = Field({}, description="The group, or the values of the covariates, whose rates to take.")


def _named_fit(stage: str, scope: Scope, *place: str) -> tuple[Upstream, HandsOnFit]:
    cell = scope.upstream(stage, FITS, *place)
    assert isinstance(cell.settings, HandsOnFit)
    return cell, cell.settings


def _models_with_constant_rates(cell: Upstream, settings: HandsOnFit) -> Mapping[str, AwaitedFit]:
    fits = settings.fitted_models(cell)
    if "" in fits:
        raise Problem(
            f"is {cell.name!r}, whose states and moves do not match those of any component. {WHAT_PRIORS_NEED}: "
            'fit it with component = "NAME" in place of moves.'
        )
    if any(fit.model.breaks for fit in fits.values()):
        raise Problem(f"is {cell.name!r}, whose rates differ by period. {WHAT_PRIORS_NEED}.")
    return fits


def fitted_components(
    written: object, scope: Scope, used: Collection[str], *, any_moves: bool = False
) -> dict[str, FittedComponent]:
    """Return those of the `used` components that the fits in `priors` cover, in name order.

    Unless the stage takes `any_moves`, each of them must be a chain of steps down.
    """
    if written is None:
        return {}
    fitted: dict[str, FittedComponent] = {}
    stage_of: dict[str, str] = {}
    with within("priors"):
        for choice in written if isinstance(written, list) else [written]:
            if not isinstance(choice, str | dict):
                raise Problem(
                    f"has {shown(choice)}, but should be the name of a stage, a table of stage and at, or a list."
                )
            table = FitTable.check({"stage": choice} if isinstance(choice, str) else choice)
            for name, component in _covered(table, scope, used, any_moves=any_moves).items():
                if name in fitted:
                    raise Problem(f"covers {name} twice, in {stage_of[name]} and {table.stage}.")
                stage_of[name] = table.stage
                fitted[name] = component
    # The fits are numbered in the order of their first components, so that the order of the list reaches no result.
    stages = list(dict.fromkeys(stage_of[name] for name in sorted(fitted)))
    return {name: replace(fitted[name], source=stages.index(stage_of[name])) for name in sorted(fitted)}


def _covered(table: FitTable, scope: Scope, used: Collection[str], *, any_moves: bool) -> dict[str, FittedComponent]:
    cell, settings = _named_fit(table.stage, scope)
    original = scope.shared.likeness.original
    by_original = {original(name): fit for name, fit in _models_with_constant_rates(cell, settings).items()}
    fits = {name: by_original[original(name)] for name in used if original(name) in by_original}
    if not fits:
        raise Problem(f"is {cell.name!r}, which fits none of this stage's components.")
    for name, fit in fits.items():
        there = fit.model.component
        here = scope.component(name)
        if there.weibull_shape:
            raise Problem(f"is {cell.name!r}, in which {name} has a Weibull lifetime. {WHAT_PRIORS_NEED}.")
        if not there.only_steps_down and not any_moves:
            raise Problem(f"is {cell.name!r}, in which {name} has other moves than steps down. {WHAT_PRIORS_NEED}.")
        if there.states != here.states:
            raise Problem(
                f"is {cell.name!r}, whose {there.states} states do not match the {here.states} of {name} here."
            )
        if there.chain != here.chain and (any_moves or here.moves or here.move_probabilities):
            raise Problem(f"is {cell.name!r}, whose moves do not match those of {name} here.")
    choice = settings.rate_choice(cell, table.at)
    return {name: FittedComponent(scope.component(name), fit, choice) for name, fit in fits.items()}


def misread_fits(component: Component, scope: Scope) -> tuple[AwaitedFit, ...]:
    """Return the fits that a component's instruments name in `reads`."""
    fits = {}
    for key, instruments in (("inspections", component.costs.inspections), ("sensors", component.costs.sensors)):
        for instrument in instruments:
            if isinstance(instrument.reads, FittedReadings):
                with within("components", component.name, key, instrument.name, "reads", top=True):
                    fits[instrument.reads.stage] = _misread_fit(instrument.reads.stage, component, scope)
    return tuple(fits.values())


def _misread_fit(stage: str, component: Component, scope: Scope) -> AwaitedFit:
    cell, settings = _named_fit(stage, scope)
    name, fit = next(iter(settings.fitted_models(cell).items()))
    if not fit.model.misreads:
        raise Problem(f"is {stage!r}, which fits no misreads. Name a deterioration stage that has the key misreads.")
    if not name:
        raise Problem(f'is {stage!r}, whose states are not those of a component. Fit it with component = "NAME".')
    if cell.scope.component(name).state_labels != component.state_labels:
        raise Problem(f"is {stage!r}, whose states do not match those of {component.name}.")
    return fit


class PresentFleet(NamedTuple):
    """The `units` of a fit at the `moment`, which are all of one `component`."""

    units: AwaitedUnits
    component: str
    moment: str


def present_fleet(stage: str, at: object, scope: Scope) -> PresentFleet:
    """Return the units of the fit that a stage's key `fit` names, at the moment that its key `at` gives."""
    cell, settings = _named_fit(stage, scope, "fit")

    def read() -> PresentFleet:
        with within("fit"):
            name, fit = next(iter(_models_with_constant_rates(cell, settings).items()))
        moment = settings.moment(cell, at)
        draw_count = usual_draw_count(None, settings.draw_count, len(fit.fleet.value({}).visits.unit_labels))
        return PresentFleet(AwaitedUnits(fit, moment.ages, draw_count), name, moment.text)

    return scope.memo(repr(("present fleet", stage, cell.reference.at, at)), read)
