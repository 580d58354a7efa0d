"""`impute`: a value and a state for every unit at every age."""

from dataclasses import dataclass

import numpy as np

from preposterior.analyses.fleet.process import EFFECTS, Process
from preposterior.analyses.fleet.records import Visits
from preposterior.engine.protocol import Job, Label, Result, Sums, Variable
from preposterior.estimation.optimum import mode
from preposterior.model.priors import Prior

_Z = 1.6448536269514722
_CELLS = ("unit", "time")


@dataclass(frozen=True, eq=False)
class Imputation(Job):
    """At the hyperparameters' posterior mode. Without `cuts`, the `states` get equal shares of the values."""

    visits: Visits
    ages: tuple[float, ...]
    lengths: tuple[Prior, Prior]
    cuts: tuple[float, ...]
    states: int
    overwrite: bool

    def estimated_seconds(self, chunk: int) -> float:
        return 1e-7 * (len(self.visits.units) + len(self.visits.groups) ** 3) * len(self.ages) ** 3 + 0.2

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        visits, ages = self.visits, np.array(self.ages)
        observed, group = np.full((len(visits.units), len(ages)), np.nan), np.zeros(len(visits.units), np.int64)
        seen, group[visits.unit] = ~np.isnan(visits.found), visits.group
        observed[visits.unit[seen], np.searchsorted(ages, visits.time[seen])] = visits.found[seen]
        centre, scale = visits.found[seen].mean(), visits.found[seen].std()
        process = Process((observed - centre) / scale, ages, group, self.lengths)
        point = mode(process.density, process.guess)
        mean, variance = process.predict(point)
        kept = ~np.isnan(observed) & (not self.overwrite)
        value, margin = np.where(kept, observed, centre + scale * mean), ~kept * _Z * scale * np.sqrt(variance)
        cuts = np.array(self.cuts) if self.cuts else np.quantile(value, np.arange(1, self.states) / self.states)
        sds = scale * np.exp(point[:-2] / 2)
        found = {"value": value, "value_low": value - margin, "value_high": value + margin, "observed": observed}
        found |= {
            "state": 1.0 + np.searchsorted(cuts, value),
            "cuts": cuts,
            "unit_group": np.array(visits.groups)[group],
        }
        return found | {"effect_sd": sds[: len(EFFECTS)], "noise_sd": sds[len(EFFECTS) :], "length": np.exp(point[-2:])}

    def finish(self, sums: Sums, done: int) -> Result:
        over = {"cuts": "cut", "unit_group": "unit", "effect_sd": "effect", "noise_sd": "group", "length": "process"}
        found = {name: Variable((over[name],) if name in over else _CELLS, each) for name, each in sums.items()}
        labels: dict[str, tuple[Label, ...]] = {
            "unit": self.visits.units,
            "time": self.ages,
            "group": self.visits.groups,
        }
        labels |= {"cut": tuple(range(1, self.states)), "effect": EFFECTS, "process": ("group", "unit")}
        counts = np.bincount(sums["state"].astype(int).ravel() - 1, minlength=self.states)
        tied = not self.cuts and counts.min() < 0.7 * counts.mean() - 1
        warning = f"Many values are equal, so the states have unequal shares: {counts.tolist()} cells. Set cuts."
        return Result(labels, found, warnings=(warning,) * bool(tied))
