"""A fleet's checked records. They are all that the methods know of a user's table."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Variable

Labels = tuple[str | int, ...]
ANY_STATE = -1


def _no_integers() -> Integers:
    return np.zeros(0, np.int64)


def _no_floats() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Jobs:
    """The dated work on a fleet's units, in order of unit and then of age. Each job puts its unit in a `state`."""

    unit: Integers = field(default_factory=_no_integers)
    age: Floats = field(default_factory=_no_floats)
    state: Integers = field(default_factory=_no_integers)

    def select(self, index: Flags | Integers) -> Self:
        return type(self)(self.unit[index], self.age[index], self.state[index])


class SetReadings(Jobs):
    """Readings that show only that a unit is in one of several states, and has entered no exact state unrecorded.

    `state` is the index of the set among the model's `censored` ones. At the end of a log it is ANY_STATE.
    """

    def with_log_ends(self, units: Integers, ages: Floats) -> "SetReadings":
        return SetReadings(
            np.append(self.unit, units),
            np.append(self.age, ages),
            np.append(self.state, np.full(len(units), ANY_STATE)),
        )


@dataclass(frozen=True, eq=False)
class Covariates:
    """What sets a fleet's units apart. A *profile* is one combination of the values of all the covariates.

    A covariate is a column of numbers, or else one level of a category, whose first level is its `baseline`. The
    `profiles` (profile, covariate) are standardised as (value − centre) / scale, and a level has the value 0 or 1.

    A unit has the `profile` of each of its entries from that `age` on. The entries are in order of unit and age, and a
    unit's first is at age −∞.
    """

    labels: tuple[str, ...] = ()
    # A column of numbers has no baseline, and so has an empty text here.
    baselines: tuple[str, ...] = ()
    centres: Floats = field(default_factory=_no_floats)
    scales: Floats = field(default_factory=_no_floats)
    profiles: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    unit: Integers = field(default_factory=_no_integers)
    age: Floats = field(default_factory=_no_floats)
    profile: Integers = field(default_factory=_no_integers)

    def without_units(self) -> Self:
        """Return the profiles and their description, without the entries that say which unit has which."""
        return replace(self, unit=_no_integers(), age=_no_floats(), profile=_no_integers())

    def variables(self) -> dict[str, Variable]:
        """Return the variables by which a fit's results describe its covariates, if it has any."""
        by_name = {"centre": self.centres, "scale": self.scales, "baseline": np.array(self.baselines)}
        return {
            f"covariate_{name}": Variable(("covariate",), values) for name, values in by_name.items() if self.labels
        }

    def warnings(self, effect_mle: Floats) -> list[Caveat]:
        """Warn of the covariates that vary, but have an effect (…, covariate) with no maximum likelihood value."""
        is_open = ~np.isfinite(effect_mle).all(axis=tuple(range(effect_mle.ndim - 1))) & self.profiles.any(axis=0)
        if not is_open.any():
            return []
        wording = (
            "The records have too few events to determine the effects of {covariates:8}: the likelihood has no "
            "maximum in them, so their priors matter. Use fewer covariates or levels."
        )
        return [Caveat("undetermined-effects", wording, covariates=list(compress(self.labels, np.ravel(is_open))))]

    def profile_at(self, unit: Integers, age: Floats) -> Integers:
        """Return the profile that each of these units has just after its age here."""
        if not self.labels:
            return np.zeros(len(unit), np.int64)
        # A complex number sorts by its real part, and then by its imaginary part.
        entries = self.unit.astype(complex)
        entries.imag = self.age
        queries = unit.astype(complex)
        queries.imag = age
        return self.profile[np.searchsorted(entries, queries, side="right") - 1]


@dataclass(frozen=True, eq=False)
class Visits:
    """The visits to a fleet's units, in order of unit and then of age. The first three arrays are by visit.

    `unit` and `group_of_unit` are indices into their labels. A `reading` is either the state that was read, numbered
    from 0 for the worst, or the value that was measured. It is NaN if the visit read nothing, which only `impute`
    allows.
    """

    unit: Integers
    age: Floats
    reading: Floats
    group_of_unit: Integers
    unit_labels: Labels
    group_labels: Labels
    jobs: Jobs = field(default_factory=Jobs)
    covariates: Covariates = field(default_factory=Covariates)
    # These units have no records here, and not even a start.
    left_out: Integers = field(default_factory=_no_integers)
    # Without true ages, only the gaps between a unit's records mean anything.
    has_ages: bool = True
    set_readings: SetReadings = field(default_factory=SetReadings)
    # So many of the last units have been replaced by later ones of the same names.
    replaced_count: int = 0

    @property
    def state(self) -> Integers:
        """The readings, where they are states."""
        return self.reading.astype(np.int64)

    @property
    def group(self) -> Integers:
        """The group of each visit."""
        return self.group_of_unit[self.unit]

    @property
    def is_first(self) -> Flags:
        """Whether each visit is the first to its unit."""
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)

    @property
    def is_last(self) -> Flags:
        """Whether each visit is the last to its unit."""
        return np.roll(self.is_first, -1)

    @property
    def oldest_age(self) -> float:
        """The greatest age at a visit. Without true ages, it is the longest time from a unit's first visit."""
        if self.has_ages:
            return float(self.age.max())
        is_first = self.is_first
        return float((self.age - self.age[is_first][is_first.cumsum() - 1]).max())

    def select(self, index: Flags | Integers) -> Self:
        """Return some of the visits, with all the labels and jobs."""
        return replace(self, unit=self.unit[index], age=self.age[index], reading=self.reading[index])

    def until(self, last_age: Floats, *, has_log: bool = False) -> Self:
        """Return the records up to each unit's `last_age`. A unit whose age here is NaN is left out.

        If the fleet `has_log` of its entries to exact states, the log of a unit with later records ends at that age.
        """
        lists: list[Visits | Jobs] = [self, self.jobs, self.set_readings]
        is_kept = [each.age <= last_age[each.unit] for each in lists]
        sets = self.set_readings.select(is_kept[2])
        if has_log:
            cut_units = np.unique(np.concatenate([each.unit[each.age > last_age[each.unit]] for each in lists]))
            sets = sets.with_log_ends(cut_units, last_age[cut_units])
        left_out = np.union1d(self.left_out, np.flatnonzero(np.isnan(last_age)))
        return replace(self.select(is_kept[0]), jobs=self.jobs.select(is_kept[1]), set_readings=sets, left_out=left_out)

    def in_service(self) -> Self:
        """Return the records of the units that have not been replaced."""
        count = len(self.unit_labels) - self.replaced_count
        kept = self.until(np.where(np.arange(len(self.unit_labels)) < count, np.inf, np.nan))
        covariates = self.covariates
        is_kept = covariates.unit < count
        return replace(
            kept,
            covariates=replace(
                covariates,
                unit=covariates.unit[is_kept],
                age=covariates.age[is_kept],
                profile=covariates.profile[is_kept],
            ),
            unit_labels=self.unit_labels[:count],
            group_of_unit=self.group_of_unit[:count],
            left_out=kept.left_out[kept.left_out < count],
            replaced_count=0,
        )


NO_VISITS = Visits(_no_integers(), _no_floats(), _no_floats(), _no_integers(), (), ())
