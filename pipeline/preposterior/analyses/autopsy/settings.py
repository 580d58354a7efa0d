"""The study keys and the outputs of `autopsy`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from pydantic import Field

from preposterior.analyses.autopsy import checks
from preposterior.analyses.autopsy.exact.job import ExactAutopsy
from preposterior.analyses.autopsy.inputs import FitInputs, LifetimeModel
from preposterior.analyses.autopsy.records import Autopsies, pool
from preposterior.analyses.autopsy.sampled import SampledAutopsy
from preposterior.analyses.autopsy.survival import default_times
from preposterior.analyses.autopsy.table.account import check_other_columns, describe
from preposterior.analyses.autopsy.table.columns import CODES, Coding, ZeroOne, required_keys, roles_by_key
from preposterior.analyses.autopsy.table.consistency import refuse_impossible
from preposterior.analyses.autopsy.table.reading import AutopsyTable, read_table
from preposterior.analyses.autopsy.views import InFileOrder
from preposterior.caveats import quoted
from preposterior.columns.account import Reading
from preposterior.engine.protocol import Job
from preposterior.engine.stage import Cell
from preposterior.engine.upstream import Known
from preposterior.errors import suggestion
from preposterior.fits.awaited import AwaitedFit
from preposterior.fits.fitted_model import Fleet, RateChoice
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import NO_VISITS, Covariates
from preposterior.model.component import Component
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.data import Fitting
from preposterior.stage.limits import check_monotone, check_size
from preposterior.stage.rate_choice import read_rate_choice
from preposterior.stage.scope import Scope, Upstream
from preposterior.stage.views import InTurn, Noted
from preposterior.structure import tree as structure
from preposterior.structure.survey import survey
from preposterior.structure.system import System
from preposterior.study.checking import Number, Problem, within
from preposterior.study.grids import NotNegativeGrid

_SUMMARIES = ("mean", "sd", "low", "high", "mle", "rhat", "ess")


class _Source(NamedTuple):
    """A table of records, and what is said of how it was read."""

    table: AutopsyTable
    reading: Reading


def _is_lone_component(scope: Scope) -> bool:
    """Return whether the study has one kind of component and no [system], so that one such is the system."""
    return scope.shared.study.system is None and len(_originals(scope)) == 1


def _originals(scope: Scope) -> set[str]:
    return set(map(scope.shared.likeness.original, scope.component_names))


def _components(scope: Scope) -> tuple[Component, ...]:
    """Return the system's components in name order, with what the fit reads of them."""
    names = _originals(scope) if _is_lone_component(scope) else scope.structure.names()
    return scope.with_priors(names, "capacity", "weibull_shape")


def _system(scope: Scope, components: Sequence[Component]) -> System:
    if _is_lone_component(scope):
        (component,) = components
        return System(structure.component(component.name), (component.name,), (component.capacity,))
    return scope.system([component.name for component in components])


class AutopsyAnalysis(Fitting):
    """The lifetimes of a system's components, fitted to records of what was found when such systems failed."""

    method: Literal["monte-carlo", "exact"] = Field(
        "monte-carlo",
        description="The posterior is found by Markov chain Monte Carlo or, for exponential lifetimes, by quadrature.",
    )
    zero_one: ZeroOne | None = Field(
        None, description="This says what a column of only 0 and 1, of yes and no, or of T and F, means."
    )
    codes: dict[str, str] = Field(
        {}, description='What other words, or "" for a blank, mean: "failed", "ok", "found-failed" or a component.'
    )
    level: Number | None = Field(
        None, description="The system has failed when it is at or below this level, which is by default its lowest."
    )
    time: NotNegativeGrid | None = Field(
        None, description="A new system's survival is predicted at these times. By default they cover the records."
    )
    priors: str | None = Field(
        None, description="The posterior of this other autopsy stage, of the same system, serves as the prior."
    )

    name = "autopsy"
    dimensions = {
        **common.COMPONENT,
        **common.DRAWS,
        **common.TIME,
        **common.COVARIATE,
        "other_component": "component",
        "record": "record, numbered from 1 in the order of the file",
        "term": "term of the gamma mixture",
        "point": "point of the first component's rate_grid",
        "other_point": "point of the second component's rate_grid",
    }
    outputs = {
        **common.with_summaries("rate", Output("transition rate", [*common.DRAWS, "component"]), _SUMMARIES),
        **common.with_summaries("shape", Output("Weibull shape", [*common.DRAWS, "component"]), _SUMMARIES),
        **common.with_summaries(
            "survival", Output("probability that a new system still works", ["time"]), ["low", "high"]
        ),
        **common.effects([], _SUMMARIES),
        "correlation": Output("posterior correlation of the rates", ["component", "other_component"]),
        "cause_probability": Output(
            "probability that the component's failure stopped the system", ["record", "component"]
        ),
        "probable_cause": Output("most probable cause", ["record"]),
        "record_count": Output("number of systems that the row stands for", ["record"]),
        "term_weight": Output("weight of the term, which may be negative", ["term"]),
        "term_shape": Output("shape of the term's gamma distribution", ["term", "component"]),
        "term_rate": Output("rate of the term's gamma distribution", ["term", "component"]),
        "rate_grid": Output("rates at which the joint density is given", ["component", "point"]),
        "joint_density": Output("joint posterior density of the two rates", ["point", "other_point"]),
        **common.gamma_prior("component"),
        **common.FIT_DIAGNOSTICS,
        "chain_sampler": Output("sampler that drew the chain", ["chain"]),
        **common.SAMPLES,
    }

    def result_names(self, scope: Scope) -> Collection[str]:
        """Leave `shape`, `effect` and `record_count` free for a swept parameter, unless this stage gives them."""
        names = list(super().result_names(scope))
        model = self._model(scope)
        if not self._own_source(scope, model).table.shows_counts:
            names.remove("record_count")
        if not self.covariates:
            names = [name for name in names if not name.startswith(("effect", "covariate"))]
        if model.weibull_components:
            return names
        return [name for name in names if not name.startswith("shape")]

    def readings(self, scope: Scope) -> Sequence[Reading]:
        return [source.reading for source in self._sources(scope, self._model(scope))]

    def fitted_models(self, cell: Upstream) -> Mapping[str, AwaitedFit]:
        with within("stages", cell.name, top=True):
            models = [UnitModel(component, (0, 1)) for component in _components(cell.scope)]
            visits = replace(NO_VISITS, covariates=self._covariates(cell.scope))
        return {model.component.name: AwaitedFit(cell.reference, Known(Fleet(model, visits))) for model in models}

    def rate_choice(self, cell: Upstream, at: Mapping[str, object]) -> RateChoice:
        if not self.covariates:
            return super().rate_choice(cell, at)
        (fit,) = self.fitted_models(cell).values()
        return read_rate_choice(cell.name, fit.fleet.value({}), at, self.covariates, "group")

    def _covariates(self, scope: Scope) -> Covariates:
        return self._own_source(scope, self._model(scope)).table.covariates if self.covariates else Covariates()

    def failure_level(self) -> float | None:
        return self.level

    def cell(self, scope: Scope) -> Cell:
        model = self._model(scope)
        names_in_file_order = scope.chosen_components(None, model.system.names)
        sources = self._sources(scope, model)

        # The scope keeps every table that it has read, so a table's identity can stand for its content.
        table_ids = tuple(id(source.table) for source in sources)
        pooled = scope.memo(("pooled autopsies", table_ids), lambda: pool([source.table.rows for source in sources]))
        own_table = sources[0].table
        times = self._survival_times(pooled.records)
        inputs = FitInputs(
            model, pooled.records, pooled.counts, times, own_table.covariates, "prior-conflict" in self.accept
        )

        # Each draw has a rate and a shape for each component, and a survival curve.
        numbers_per_draw = 2 * len(model.components) + len(inputs.survival_times)
        check_size(self.draw_count * numbers_per_draw, "Use fewer samples or times.")

        job: Job
        if self.method == "exact":
            scope.memo(("exact autopsies", table_ids, model.weibull_components), lambda: checks.check_exact(inputs))
            job = ExactAutopsy(inputs, self.draws_per_chain, scope.seed)
        else:
            job = SampledAutopsy(inputs, self.draws_per_chain, scope.seed)

        arrangement = scope.arrangement(names_in_file_order, time=self.time, other_component=names_in_file_order)
        row_counts = own_table.counts if own_table.shows_counts else None
        in_file_order = InFileOrder.of(arrangement, pooled.record_of_row, row_counts)
        notes = tuple(note for source in sources for note in source.reading.notes)
        return Cell((job,), InTurn((in_file_order, Noted(quoted("records", notes)))))

    def _model(self, scope: Scope) -> LifetimeModel:
        """Return the system and its components, once they are known to suit autopsy records."""
        components = _components(scope)
        checks.check_two_states(components)
        system = _system(scope, components)
        check_monotone(system, "autopsy records")
        level = survey(system).low if self.level is None else self.level
        checks.check_failure_level(system, level)
        return LifetimeModel(system, level, components)

    def _own_source(self, scope: Scope, model: LifetimeModel) -> _Source:
        """Read this stage's own table. The cells of a sweep that differ only in their priors share one reading."""
        names = model.system.names
        checks.check_column_names(names)
        state_names = {name: scope.component(name).state_names for name in names}
        if self.covariates and len(names) > 1:
            raise Problem("needs a system of one component, to whose log rate their effects add.", "covariates")
        meanings = [*CODES, *state_names]
        for word, code in self.codes.items():
            if code not in meanings:
                raise Problem(f"is {code!r}, which is no known meaning. {suggestion(code, meanings)}", "codes", word)
        coding = Coding(state_names, self.columns, self.zero_one, self.codes, self.covariates)
        columns = self.wanted_columns(roles_by_key(names), required_keys(names))

        def read() -> _Source:
            with self.reading(scope, columns) as sheet:
                table = read_table(sheet, coding, model.diagram)
                refuse_impossible(sheet, table.rows, model.diagram, names)
                check_other_columns(sheet, table, coding)
            return _Source(table, describe(sheet, table, coding))

        reading_settings = repr((self.data, columns, self.reading_options(scope), coding))
        source = scope.memo((reading_settings, model.system, model.level), read)
        if source.table.is_exposure and (len(names) > 1 or model.weibull_components):
            cause = "counts failures in so much exposure, which suits only one component with no weibull_shape."
            raise Problem(cause, "data")
        return source

    def _sources(self, scope: Scope, model: LifetimeModel) -> list[_Source]:
        """Return this stage's table, then that of the stage that `priors` names, and those that it updates in turn.

        That stage's posterior is the same prior times the likelihood of those records. So to fit them along with this
        stage's own is to update that posterior, with no approximation.
        """
        own_source = self._own_source(scope, model)
        if self.priors is None:
            return [own_source]
        stage = scope.upstream(self.priors, ["autopsy"], "priors")
        earlier = stage.settings
        assert isinstance(earlier, AutopsyAnalysis)
        if self.covariates or earlier.covariates:
            raise Problem("cannot update a fit with covariates, nor serve one. Put the records in one table.", "priors")
        with within("stages", stage.name, top=True):
            earlier_model = earlier._model(stage.scope)
            earlier_sources = earlier._sources(stage.scope, earlier_model)
        if earlier_model != model:
            raise Problem(f"is {stage.name!r}, which has other components, another system or another level.", "priors")
        table, reading = earlier_sources[0]
        notes = tuple(f"In the records of stages.{stage.name}: {note}" for note in reading.notes)
        return [own_source, _Source(table, reading._replace(notes=notes)), *earlier_sources[1:]]

    def _survival_times(self, records: Autopsies) -> tuple[float, ...]:
        """Return the times in rising order, so that their order in the study does not reach the key."""
        if self.time:
            return tuple(sorted(self.time))
        return default_times(float(records.time.max()))


ANALYSES = [AutopsyAnalysis]
