"""Makes the component that a fit is about, from one of the study's or from the stage's own moves and priors."""

from collections.abc import Sequence
from dataclasses import replace

from preposterior.model.component import Component, Move
from preposterior.model.priors import Prior
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, one_or_each, within
from preposterior.study.distributions import read_prior

# Every fitted component has this name, so that renaming one in the study reruns no fit.
_NAME = "unit"


def component_of_study(scope: Scope, name: str) -> Component:
    """Return one of the study's components with its moves alone. They may be any, but each needs a prior."""
    component = scope.component(name)
    stage = f"stages.{scope.path[-1]}"
    with within("components", name, top=True):
        if component.move_probabilities is not None:
            raise Problem(
                f"is set, but {stage} needs rates in continuous time. Give moves or prior. "
                "The analysis decision takes move probabilities.",
                "move_probabilities",
            )
        if not component.moves:
            raise Problem("is missing, and a stage needs it.", "prior")
        for move in component.moves:
            if not isinstance(move.rate, Prior):
                narrow_prior = f"{{ mean = {move.rate:g}, sd = {move.rate / 100:g} }}"
                raise Problem(
                    f"gives {component.move_name(move)} a known rate, but {stage} fits the rate of every move. Give "
                    f"it a prior. A narrow one, such as {narrow_prior}, holds the rate almost fixed.",
                    "moves",
                )
        if component.weibull_shape:
            cause = f"is set, but {stage} needs constant rates. The analysis autopsy takes Weibull lifetimes."
            raise Problem(cause, "weibull_shape")
    return replace(component.keeping("moves"), name=_NAME)


def component_of_stage(state_count: int, pairs: Sequence[tuple[int, int]], written_prior: object) -> Component:
    """Return the component that a stage's keys `moves` and `prior` describe. The moves keep their written order."""
    for index, (source, target) in enumerate(pairs):
        if source == target:
            raise Problem("leads from a state to itself, which is no move.", "moves", index)
    with within("prior"):
        if written_prior is None:
            raise Problem("is missing. Give the gamma prior of the rates, as in { mean = 0.2, sd = 0.2 }.")
        priors = one_or_each(written_prior, read_prior, "prior", len(pairs), "there are", "move")
    moves = tuple(Move(source, target, prior) for (source, target), prior in zip(pairs, priors, strict=True))
    return Component(_NAME, state_count, moves=moves)
