"""The settings of `autopsy`."""

import hashlib
import math
from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.autopsy import circuits, terms
from preposterior.analyses.autopsy.exact import ExactAutopsy
from preposterior.analyses.autopsy.likelihood import Case, Lifetimes
from preposterior.analyses.autopsy.records import Autopsies, autopsies, role
from preposterior.analyses.autopsy.sampled import SampledAutopsy
from preposterior.analyses.autopsy.views import InFileOrder
from preposterior.engine.stage import Cell
from preposterior.errors import TooLargeError
from preposterior.model import decomposition
from preposterior.model.component import Component
from preposterior.model.diagram import diagram
from preposterior.model.survey import survey
from preposterior.model.system import System, with_rounding
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.data import Fitting
from preposterior.stage.limits import SIMULATE, check_monotone, check_size
from preposterior.stage.scope import Scope
from preposterior.study.checking import Number, Problem, within
from preposterior.study.grids import NotNegativeGrid

_SUMMARIES = ("mean", "sd", "low", "high", "mle", "rhat", "ess")


def _components(scope: Scope) -> tuple[Component, ...]:
    """Return the system's components, with what the likelihood reads of them."""
    return scope.with_priors(scope.structure.names(), "capacity", "weibull_shape")


class AutopsyAnalysis(Fitting):
    method: Literal["monte-carlo", "exact"] = "monte-carlo"
    zero_one: Literal["1-is-failed", "0-is-failed", "times"] | None = None
    level: Number | None = None
    time: NotNegativeGrid | None = None
    priors: str | None = None

    name = "autopsy"
    dimensions = {
        **common.COMPONENT,
        **common.DRAWS,
        **common.TIME,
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
        "correlation": Output("posterior correlation of the rates", ["component", "other_component"]),
        "cause_probability": Output(
            "probability that the component's failure stopped the system", ["record", "component"]
        ),
        "probable_cause": Output("most probable cause", ["record"]),
        "term_weight": Output("weight of the term, which may be negative", ["term"]),
        "term_shape": Output("shape of the term's gamma distribution", ["term", "component"]),
        "term_rate": Output("rate of the term's gamma distribution", ["term", "component"]),
        "rate_grid": Output("rates at which the joint density is given", ["component", "point"]),
        "joint_density": Output("joint posterior density of the two rates", ["point", "other_point"]),
        **common.gamma_prior("component"),
        **common.FIT_DIAGNOSTICS,
        **common.SAMPLES,
    }

    def result_names(self, scope: Scope) -> Collection[str]:
        names = super().result_names(scope)
        if any(component.weibull_shape for component in _components(scope)):
            return names
        return [name for name in names if not name.startswith("shape")]

    def fitted_components(self, stage: str, scope: Scope) -> Sequence[Component]:
        with within("stages", stage, top=True):
            return _components(scope)

    def failure_level(self) -> float | None:
        return self.level

    def cell(self, scope: Scope) -> Cell:
        names = scope.chosen_components(None, scope.structure.names())
        components = _components(scope)
        system, level = self._system(scope, components)
        own, notes = self._records(scope, components, system, level)
        parts = [own, *self._earlier(scope, components, system, level)]
        key = ("distinct autopsies", *map(id, parts))
        records, counts, order = scope.memo(key, lambda: _distinct(parts))
        times = tuple(sorted(self.time)) if self.time else _times(float(records.time.max()))
        check_size(4 * self.draws_per_chain * (2 * len(components) + len(times)), "Use fewer samples or times.")
        case = Case(system, level, components, records, counts, times)
        if self.method == "exact":
            scope.memo((*key, "exact", tuple(case.weibull)), lambda: _check_exact(case))
        job = (ExactAutopsy if self.method == "exact" else SampledAutopsy)(case, self.draws_per_chain, scope.seed)
        arranged = scope.arrangement(names, time=self.time, other_component=names)
        return Cell((job,), InFileOrder(arranged, tuple(notes), hashlib.sha256(order.tobytes()).hexdigest(), order))

    def _system(self, scope: Scope, components: Sequence[Component]) -> tuple[System, float]:
        for each in components:
            if each.states != 2:
                with within("components", each.name, top=True):
                    raise Problem(f"is {each.states}, but autopsy records need components with 2 states.", "states")
        system = scope.system([each.name for each in components])
        check_monotone(system, "autopsy records")
        low, high = survey(system).low, survey(system).high
        level = low if self.level is None else self.level
        if not low <= with_rounding(level) < high:
            raise Problem(
                f"has a system that cannot both work and fail at level {level:g}: it ranges from {low:g} to {high:g}."
            )
        if diagram(system, level) is None:
            raise Problem(
                "has a system too tangled for autopsy records: a part that does not split into independent ones may "
                f"have up to {decomposition.MOST_ENTRIES.bit_length() - 1} components."
            )
        return system, level

    def _records(
        self, scope: Scope, components: Sequence[Component], system: System, level: float
    ) -> tuple[Autopsies, list[str]]:
        states = {each.name: scope.component(each.name).state_names for each in components}
        roles = {name: name for name in ("time", "system", "start")}
        for name in roles.keys() & states.keys():
            raise Problem(f"has a component named {name}, which is also a column of autopsy records. Rename it.")
        roles |= {name: role(name) for name in states}
        wanted = self.wanted_columns(roles, ("system", "start"), [word for own in states.values() for word in own])

        def build() -> tuple[Autopsies, list[str]]:
            with self.reading(scope, wanted) as sheet:
                records, notes = autopsies(sheet, states, self.zero_one)
                (kinds, kind), sound, structure = circuits.patterns(records), sheet.sound, diagram(system, level)
                assert structure is not None
                for i, pattern in enumerate(kinds.tolist()):
                    if circuits.circuit(structure, pattern) is None:
                        cause = circuits.why_impossible(structure, pattern, system.names)
                        sheet.fault(np.flatnonzero(sound & (kind == i)), cause)
            return records, notes

        return scope.memo(
            (repr((self.data, wanted, self.reading_options(scope), self.zero_one, states)), system, level), build
        )

    def _earlier(self, scope: Scope, components: Sequence[Component], system: System, level: float) -> list[Autopsies]:
        """The records behind `priors`. Their likelihood times the priors is that stage's mixture, term for term."""
        if self.priors is None:
            return []
        stage = scope.upstream(self.priors, ["autopsy"], "priors")
        settings = stage.settings
        assert isinstance(settings, AutopsyAnalysis)
        with within("stages", stage.name, top=True):
            theirs = _components(stage.scope)
            own = theirs, *settings._system(stage.scope, theirs)
            found = [settings._records(stage.scope, *own)[0], *settings._earlier(stage.scope, *own)]
        if own != (components, system, level):
            raise Problem(f"is {stage.name!r}, which has other components, another system or another level.", "priors")
        return found


def _distinct(parts: Sequence[Autopsies]) -> tuple[Autopsies, NDArray[np.int64], NDArray[np.int64]]:
    """The distinct records in an order of their own, their counts, and the places of the first part's among them."""
    whole = Autopsies(*(np.concatenate(each) for each in zip(*parts, strict=True)))
    first, inverse = circuits.distinct_rows(np.column_stack(whole))
    return Autopsies._make(each[first] for each in whole), np.bincount(inverse), inverse[: len(parts[0].time)].copy()


def _times(longest: float) -> tuple[float, ...]:
    """About 50 round times, to a little past the longest record."""
    unit = 10.0 ** math.floor(math.log10((longest or 1) / 40))
    step = next(unit * factor for factor in (1, 2, 5, 10) if 60 * unit * factor >= 1.2 * (longest or 1))
    return tuple(float(f"{i * step:.12g}") for i in range(math.ceil(1.2 * (longest or 1) / step) + 1))


def _check_exact(case: Case) -> None:
    if case.weibull:
        name = case.components[case.weibull[0]].name
        raise Problem(
            f"is exact, which needs exponential lifetimes, but {name} has a weibull_shape. {SIMULATE}", "method"
        )
    try:
        terms.expand(Lifetimes(case))
    except TooLargeError:
        raise Problem(
            f"is exact, but these records make a mixture of too many terms: the limit is {terms.MOST_TERMS:,}. "
            f"{SIMULATE} That is the default.",
            "method",
        ) from None


ANALYSES = [AutopsyAnalysis]
