"""The results that the sampled and the exact fit share."""

import numpy as np

from preposterior.analyses.autopsy.likelihood import Case, Lifetimes
from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Result, Sums, Variable
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import Estimates, variables
from preposterior.estimation.optimum import maximum, mode

# A posterior this nearly as wide as its prior, and this near it, has learnt little.
BARELY = 0.9


def maximum_likelihood(model: Lifetimes) -> Sums:
    """From several starts: twins that start equal would stay on a saddle."""

    def posterior(point: Floats) -> tuple[float, Floats]:
        (value, gradient), (priors, slopes) = model.likelihood(point), model.prior(point)
        return value + priors.sum(), gradient + slopes

    jitters = np.random.default_rng(0).normal(0, 0.5, (3, len(model.guess)))
    best = maximum(model.likelihood, mode(posterior, model.guess), *(model.guess + jitters))
    point, twin = best.point.copy(), np.arange(len(model.case.components))
    for group in model.twins:
        twin[group] = group[0]
        orders = [model.exchange([group[0], k], [k, group[0]]) for k in group[1:]]
        if (
            any(np.abs(best.found[order] - best.found).max() > 1e-3 for order in orders)
            and not np.isneginf(point[group]).all()
        ):
            point[np.any([order != np.arange(len(point)) for order in orders], axis=0)] = np.nan
    rate, shape = model.natural(point)
    # A Weibull shape that is not finite and positive takes its rate with it.
    undefined = ~(shape > 0)
    return {
        "rate_mle": np.where(undefined, np.nan, rate),
        "shape_mle": np.where(undefined, np.nan, shape),
        "deviance": np.array(-2 * best.value),
        "twin": twin,
    }


def result(case: Case, sums: Sums, parts: Estimates, labels: dict[str, tuple[Label, ...]], causes: Estimate) -> Result:
    names, each = case.system.names, ("component",)
    priors = np.array([(own.priors[0].shape, own.priors[0].rate) for own in case.components]).T
    parts = parts | {
        "rate_mle": (each, Estimate(sums["rate_mle"])),
        "deviance": ((), Estimate(sums["deviance"])),
        "prior_shape": (each, Estimate(priors[0])),
        "prior_rate": (each, Estimate(priors[1])),
        "cause_probability": (("record", "component"), causes.only(case.records.failed[:, None])),
    }
    if case.weibull:
        parts["shape_mle"] = (each, Estimate(sums["shape_mle"]))
    likeliest = np.where(case.records.failed, np.array(names)[causes.value.argmax(axis=1)], "")
    found = variables(parts) | {"probable_cause": Variable(("record",), likeliest)}
    own: dict[str, tuple[Label, ...]] = {"component": names, "other_component": names, "time": case.times}
    return Result(
        own | labels | {"record": tuple(range(len(likeliest)))}, found, warnings=_warnings(names, sums, priors, parts)
    )


def _warnings(names: tuple[str, ...], sums: Sums, priors: Floats, parts: Estimates) -> tuple[str, ...]:
    lines, twin = [], sums["twin"]
    paired = np.bincount(twin, minlength=len(twin))[twin] > 1
    for first in np.unique(twin[paired]):
        group = " and ".join(names[k] for k in np.flatnonzero(twin == first))
        lines.append(
            f"The records cannot tell {group} apart: exchanging their lifetimes changes no record's likelihood. "
            "The prior decides which is which. Watching or examining one of them would settle it."
        )
    mean, sd = priors[0] / priors[1], np.sqrt(priors[0]) / priors[1]
    width, centre = parts["rate_sd"][1], parts["rate_mean"][1]
    slack = [0 if each.error is None else 2 * each.error for each in (width, centre)]
    unmoved = (width.value + slack[0] > BARELY * sd) & (np.abs(centre.value - mean) - slack[1] < 0.3 * sd)
    causes = {"do not determine": np.isnan(sums["rate_mle"]) & ~unmoved, "barely inform": unmoved}
    for cause, concerned in causes.items():
        if own := [names[k] for k in np.flatnonzero(concerned & ~paired)]:
            lines.append(f"The records {cause} the lifetime of {', '.join(own)}, so the prior decides.")
    return tuple(lines)
