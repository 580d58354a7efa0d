"""`priors`: the stages whose posteriors stand in for the components' own priors."""

from collections.abc import Collection, Iterator
from typing import Any

from preposterior.engine.stage import Cell
from preposterior.estimation.fitted_priors import Informed
from preposterior.model.component import Component
from preposterior.stage.scope import Scope, Upstream
from preposterior.study.checking import Problem, shown, within

_NEED = "Priors need one constant rate for each transition"


def _fitted(stage: Upstream) -> Iterator[Component]:
    """The components that a stage fits, as it sees them."""
    settings = stage.settings
    with within("stages", stage.name, top=True):
        if stage.analysis == "autopsy":
            yield from stage.scope.with_priors(stage.scope.structure.names(), weibull=True)
            return
        model = settings.fleet(stage.scope)[0].model
    if settings.component is None:
        raise Problem(
            f"is {stage.name!r}, whose states and moves do not match those of any component. {_NEED}: "
            'fit it with component = "NAME" in place of moves.'
        )
    if model.chain.breaks or model.groups != "complete":
        raise Problem(
            f"is {stage.name!r}, whose rates differ by {'period' if model.chain.breaks else 'group'}. {_NEED}."
        )
    yield stage.scope.component(settings.component)


def covered(priors: Any, scope: Scope, used: Collection[str]) -> list[tuple[Upstream, tuple[Component, ...]]]:
    """Each stage that `priors` names, with those of the `used` components that it covers."""
    names, found = [] if priors is None else priors if isinstance(priors, list) else [priors], []
    owners: dict[str, str] = {}
    with within("priors"):
        for name in names:
            if not isinstance(name, str):
                raise Problem(f"has {shown(name)}, but should be the name of a stage, or a list of names.")
            stage = scope.upstream(name, ["autopsy", "deterioration"])
            theirs = [each for each in _fitted(stage) if each.name in used]
            if not theirs:
                raise Problem(f"is {name!r}, which fits none of this stage's components.")
            for each in theirs:
                if each.weibull_shape:
                    raise Problem(f"is {name!r}, in which {each.name} has a Weibull lifetime. {_NEED}.")
                if each.states != (states := scope.component(each.name).states):
                    raise Problem(
                        f"is {name!r}, whose {each.states} states do not match the {states} of {each.name} here."
                    )
                if each.name in owners:
                    raise Problem(f"covers {each.name} twice, in {owners[each.name]} and {name}.")
                owners[each.name] = name
            found.append((stage, tuple(theirs)))
    return sorted(found, key=lambda pair: pair[1][0].name)


def informed(cell: Cell, fits: list[tuple[Upstream, tuple[Component, ...]]], *, matched: bool) -> Cell:
    if not fits:
        return cell
    stages, components = zip(*fits, strict=True)
    job = Informed(main=cell.job, fits=tuple(each.reference for each in stages), components=components, matched=matched)
    return Cell(job, cell.view, tuple(each.name for each in stages))
