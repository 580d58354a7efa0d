"""Reads the key `priors.at` of a stage that takes one unit's rates from a fit with groups or covariates."""

from collections.abc import Mapping, Sequence

from pydantic import TypeAdapter

from preposterior.engine.protocol import Label
from preposterior.errors import suggestion
from preposterior.fits.fitted_model import Fleet, RateChoice
from preposterior.fits.visits import Covariates
from preposterior.stage.priors import WHAT_PRIORS_NEED
from preposterior.study.checking import Number, Problem, check, refuse_unknown_keys, shown, within

_NUMBER = TypeAdapter[float](Number)


def read_rate_choice(
    stage: str, fleet: Fleet, at: Mapping[str, object], covariates: Sequence[str], group_column: str
) -> RateChoice:
    """Return the choice among the rates of the fit `stage`.

    A group goes by the key `group`, or by its column's name.
    """
    group_keys = list(dict.fromkeys(["group", group_column])) if fleet.model.rates_differ_by_group else []
    with within("at"):
        refuse_unknown_keys(at, [*group_keys, *covariates])
        offsets = []
        for name in sorted(at.keys() & set(covariates)):
            with within(name):
                offsets += _offsets(fleet.visits.covariates, name, at[name])
    group = None
    if group_keys:
        key = next((key for key in group_keys if key in at), None)
        if key is None:
            raise Problem(
                f"is {stage!r}, whose rates differ by group. {WHAT_PRIORS_NEED}: choose a group, as in "
                f'priors = {{ stage = "{stage}", at = {{ group = … }} }}.'
            )
        with within("at", key):
            group = _matching(at[key], fleet.visits.group_labels, "group")
    for column, level in commonest_levels(fleet.visits.covariates).items():
        if column not in at:
            raise Problem(
                f"is {stage!r}, whose rates differ by {column}. Choose a level, as in "
                f'priors = {{ stage = "{stage}", at = {{ "{column}" = "{level}" }} }}.'
            )
    return RateChoice(group, tuple(offsets))


def commonest_levels(covariates: Covariates) -> dict[str, str]:
    """Return the commonest level of each covariate that is a category."""
    counts: dict[str, dict[str, float]] = {}
    by_entry = covariates.profiles[covariates.profile] if len(covariates.profile) else covariates.profiles
    for position, (label, baseline) in enumerate(zip(covariates.labels, covariates.baselines, strict=True)):
        if baseline:
            column, _, level = label.partition("=")
            by_level = counts.setdefault(column, {baseline: len(by_entry)})
            by_level[level] = by_entry[:, position].sum()
            by_level[baseline] -= by_level[level]
    return {column: max(by_level, key=by_level.__getitem__) for column, by_level in counts.items()}


def _offsets(covariates: Covariates, column: str, value: object) -> list[tuple[str, float]]:
    """Return the offset of each covariate that a column's value sets. The baseline level sets none."""
    if column in covariates.labels:
        centre = float(covariates.centres[covariates.labels.index(column)])
        return [(column, check(_NUMBER, value) - centre)]
    label_of_level = {}
    for label, baseline in zip(covariates.labels, covariates.baselines, strict=True):
        if baseline and label.startswith(f"{column}="):
            label_of_level[baseline] = ""
            label_of_level[label.removeprefix(f"{column}=")] = label
    if not label_of_level:
        raise Problem("has only one level in the records, so the fit has no effect for it. Leave it out.")
    label = label_of_level[str(_matching(value, list(label_of_level), "level"))]
    return [(label, 1.0)] if label else []


def _matching(value: object, labels: Sequence[Label], noun: str) -> Label:
    for label in labels:
        if str(label).casefold() == str(value).casefold():
            return label
    hint = suggestion(str(value), map(str, labels))
    raise Problem(f"is {shown(value)}, which is not a {noun} in the records. {hint}")
