"""What an inspection teaches about the rates that a set of like components shares.

Given the total S of the n members' stays in a state, its rate is Gamma(α + n, β + S). Each path adds the *shift* of
that mean from the prior's, in units where β is 1. The method `plain` adds the shift of its drawn rate instead. So
does a small system at a level, whose `JumpChain` gives the probability of each outcome under that rate.

- `state` and `like-states` bin the paths by one member's state, or by the set's outcome. The value is the variance
  between the bins' mean shifts. A path counts for every member of a class.
- Under `monitored`, m members have left the state. The posterior is then a gamma of shape α + m, whose variance is its
  mean square ÷ (α + m + 1). So the loss is E[(βλ)² / (α + m + 1)].

The variance and the mean square of all the shifts are known. Each value is scaled to them, which cancels much noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from preposterior.analyses.inspection.bins import MONITORED, STATE, Binned, Bins, mean_cdf, scaled_rates
from preposterior.analyses.inspection.monte_carlo import cdf_table
from preposterior.arrays import Floats, Integers
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, leave_one_out, ratio
from preposterior.key_marks import Setting
from preposterior.lifecycle.jump_chain import JumpChain
from preposterior.lifecycle.like_sets import LikeOutcomes, LikeSet, like_outcomes
from preposterior.lifecycle.observations import FEW_SAMPLES, LIKE_STATES
from preposterior.lifecycle.paths import Clock, Exits, Group, PathBlock, first_rows, shared_shifts
from preposterior.model.priors import Prior

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_COLUMNS_PER_TRANSITION = 3
# The jackknife cannot remove the bias of a bin that has no more samples than this.
_SPARSE_BIN = 2


@dataclass(frozen=True)
class Sharing:
    """The `sets` of all of a job's components, if some are like others or the job gives `like-states`.

    That observation is left out with a warning if it is only a default, and `is_too_large`.
    """

    sets: Annotated[tuple[LikeSet, ...], Setting("like")] = ()
    has_like_states: Annotated[bool, Setting("observations")] = False
    is_too_large: Annotated[bool, Setting("observations")] = False

    @property
    def members(self) -> Group:
        return tuple(member for like in self.sets for member in like.members)

    @property
    def observations(self) -> tuple[str, ...]:
        """Those that it adds between `state` and `monitored`."""
        return (LIKE_STATES,) * self.has_like_states

    @property
    def warnings(self) -> tuple[Caveat, ...]:
        if not self.is_too_large:
            return ()
        wording = (
            "The observation like-states is left out, since the like components can be found in too many ways. Use "
            "fewer of them, fewer times or levels, or a campaign. List the others in observations to end this warning."
        )
        return (Caveat("like-states-left-out", wording),)

    def of(self, components: Group) -> Self:
        """Return what is needed for some of the components."""
        originals = {component.original for component in components}
        return replace(self, sets=tuple(like for like in self.sets if like.model.original in originals))


NO_SHARING = Sharing()


@dataclass(frozen=True)
class LikeQuestion:
    """What is asked of one set: its distribution functions at some `rates`, and perhaps the worth of all its states."""

    like: LikeSet
    clock: Clock
    draws_rates: bool
    has_like_states: bool
    rates: tuple[float, ...] = ()
    # Whether each sample is shared among all the outcomes by their probabilities, so that no bin is sparse.
    is_weighted: bool = False

    @cached_property
    def outcomes(self) -> LikeOutcomes | None:
        """The bins of `like-states`, if they are needed. For a set of one, they are those of `state`."""
        return like_outcomes(self.like, self.clock) if self.has_like_states and len(self.like.members) > 1 else None

    @property
    def transitions(self) -> int:
        return len(self.like.model.priors)

    @property
    def moment_columns(self) -> int:
        return 1 + _COLUMNS_PER_TRANSITION * self.transitions

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape (class, inspection + 1, state, column) of one replicate's differences by state."""
        columns = self.moment_columns + self.transitions * len(self.rates)
        return len(self.like.class_sizes), len(self.clock.points) + 1, self.like.model.states, columns

    @property
    def outcome_shape(self) -> tuple[int, int]:
        """The shape (slot, column) of one replicate's differences by outcome."""
        return 0 if self.outcomes is None else self.outcomes.slot_count, 1 + 2 * self.transitions

    @property
    def size(self) -> int:
        return REPLICATES * int(np.prod(self.state_shape) + np.prod(self.outcome_shape))

    def sums_name(self, binned_by: str) -> str:
        return f"like.{binned_by}.{self.like.model.name}"


class LikeTally:
    """A `Tally` of one set of a group."""

    def __init__(self, question: LikeQuestion, group: Group) -> None:
        from preposterior_kernels.inspection.like import Members, Slots

        like = question.like
        self._question = question
        row_of = dict(zip((component.name for component in group), first_rows(group).tolist(), strict=False))
        member_rows = np.array([row_of[member.name] for member in like.members])
        self._members = Members(member_rows, np.array(like.class_of), like.class_sizes, like.model.prior_shapes)
        self._slots = Slots(np.zeros((0, 0, 0), np.int64), *[np.zeros(0, np.int64)] * 3)
        if question.outcomes is not None:
            self._slots = Slots(*question.outcomes[1:])
        self._by_state = np.zeros((REPLICATES, *question.state_shape))
        self._by_outcome = np.zeros((REPLICATES, *question.outcome_shape))

    def add(self, block: PathBlock, exits: Exits, times: Floats) -> None:
        from preposterior_kernels.inspection.like import add_paths

        shifts = shared_shifts(block, self._question.like.model, self._members.first_row)
        add_paths(self._members, self._slots, exits, shifts, self._cdfs(shifts), self._by_state, self._by_outcome)

    def passage_sums(self, drawn: Floats, probabilities: Floats) -> Floats:
        """Weight the columns of drawn βλ (replicate, transition, sample) by some `probabilities` of passages."""
        shifts = drawn - self._members.shape[:, None]
        replicates, transitions, samples = shifts.shape
        columns = np.ones((replicates, self._question.state_shape[-1], samples))
        moments = columns[:, 1 : self._question.moment_columns]
        moments[:, 0::_COLUMNS_PER_TRANSITION] = shifts
        np.square(shifts, out=moments[:, 1::_COLUMNS_PER_TRANSITION])
        np.square(drawn, out=moments[:, 2::_COLUMNS_PER_TRANSITION])
        columns[:, 1 + _COLUMNS_PER_TRANSITION * transitions :] = self._cdfs(shifts).transpose(0, 2, 1)
        return probabilities @ columns.transpose(0, 2, 1)

    def add_passages(self, chain: JumpChain, left: Integers, sums: Floats) -> None:
        """Add the `passage_sums` (replicate, passage, column). Each passage finds the set in its outcome in `left`."""
        from preposterior_kernels.inspection.like import add_outcomes

        made = left.sum(axis=1)
        monitored = slice(_COLUMNS_PER_TRANSITION, self._question.moment_columns, _COLUMNS_PER_TRANSITION)
        sums[..., monitored] *= made / (self._members.shape + made + 1)
        add_outcomes(self._members, self._slots, left, chain.begin, chain.end, sums, self._by_state, self._by_outcome)

    def _cdfs(self, shifts: Floats) -> Floats:
        """Return P(λ ≤ rate) given each path, as (replicate, sample, transition × rate)."""
        question = self._question
        model = question.like.model
        replicates, _, samples = shifts.shape
        cdfs = np.empty((replicates, samples, question.transitions, len(question.rates)))
        for j, prior in enumerate(model.priors if question.rates else ()):
            mean = prior.shape + shifts[:, j]
            if question.draws_rates:
                cdfs[:, :, j] = mean[..., None] <= scaled_rates(model, question.rates)[j]
                continue
            stays = len(question.like.members)
            spline = _cdf_spline(prior, question.rates, stays)
            with np.errstate(divide="ignore"):
                cdfs[:, :, j] = spline(np.minimum(np.log((prior.shape + stays) / mean), spline.x[-1]))
        return cdfs.reshape(replicates, samples, question.transitions * len(question.rates))

    def sums(self) -> Sums:
        from preposterior_kernels.inspection.bins import running_sums

        replicates, classes, *rest = self._by_state.shape
        by_state = running_sums(self._by_state.reshape(-1, *rest), rest[-1])
        return {
            self._question.sums_name("state"): by_state.reshape(replicates, classes, *by_state.shape[1:]),
            self._question.sums_name("outcome"): self._by_outcome.cumsum(axis=1, out=self._by_outcome),
        }


@lru_cache(maxsize=64)
def _cdf_spline(prior: Prior, rates: tuple[float, ...], stays: int) -> "CubicSpline":
    """Return the distribution function at the `rates`, as a function of log(1 + S / β) for the total of some stays."""
    from scipy.interpolate import CubicSpline

    cdfs, spacing = cdf_table(prior, rates, stays)
    return CubicSpline(spacing * np.arange(-1, len(cdfs) - 1), cdfs)


class LikeEstimates:
    """Finishes the sums of a `LikeTally`. Its arrays start with the axes (1 + replicate, inspection)."""

    def __init__(self, question: LikeQuestion, sums: Sums) -> None:
        self._question = question
        self._by_state = sums[question.sums_name("state")]
        self._alpha = question.like.model.prior_shapes
        # Given a path, βλ has this variance as a share of its squared mean.
        self._spread = 0.0 if question.draws_rates else 1 / (self._alpha + len(question.like.members))
        self._outcome_squares: Floats | None = None
        # This is what sparse bins may have added to the value of `like-states`, as (inspection, transition).
        self._bias = np.zeros((len(question.clock.points), question.transitions))
        if question.outcomes is not None:
            self._finish_outcomes(question.outcomes, sums[question.sums_name("outcome")])

    def _finish_outcomes(self, outcomes: LikeOutcomes, by_slot: Floats) -> None:
        """Share each bin's n × (mean shift)² among the states, as the members of each class are."""
        from scipy.sparse import csr_array

        sizes = self._question.like.class_sizes[:, None]
        inspections = len(self._bias)
        outcome, inspection, slot = outcomes.contents()
        shares = np.diff(outcomes.left / sizes, axis=2, prepend=0, append=1)[outcome].reshape(len(outcome), -1)
        found, column = np.nonzero(shares)
        rows = inspection[found] * shares.shape[1] + column
        sharing = csr_array((shares[found, column], (rows, found)), (inspections * shares.shape[1], len(slot)))

        def shared_squares(bins: Floats) -> Floats:
            squares = sharing @ ratio(bins[:, 1::2] ** 2, bins[:, :1])
            return np.asarray(squares.reshape(inspections, len(sizes), -1, self._question.transitions))

        # The bins can be large, so the replicates are left out one at a time.
        whole = by_slot.sum(axis=0)[slot]
        self._outcome_squares = np.array([shared_squares(whole), *(shared_squares(whole - b[slot]) for b in by_slot)])

        if self._question.is_weighted:
            return
        # Each sparse bin adds about the variance within it, which the other small bins show.
        count = whole[:, 0]
        is_small = (count > 0) & (count < FEW_SAMPLES)
        deviations = (whole[:, 2::2] - ratio(whole[:, 1::2] ** 2, whole[:, :1])) * is_small[:, None]
        squares = np.array([np.bincount(inspection, column, inspections) for column in deviations.T]).T
        freedom = np.bincount(inspection, (count - 1) * is_small, inspections)[:, None]
        sparse_bins = np.bincount(inspection, is_small & (count <= _SPARSE_BIN), inspections)[:, None]
        samples = np.bincount(inspection, count, inspections)[:, None]
        self._bias = sparse_bins * (self._alpha + squares) / (1 + freedom) / samples

    def by_member(self) -> dict[str, Binned]:
        """Return what is found of each member, by name."""
        question = self._question
        like = question.like
        by_class = []
        for c, size in enumerate(like.class_sizes):
            moments, cdf_sums = np.split(self._by_state[:, c] / size, [question.moment_columns], axis=-1)
            bins = self._bins(c, leave_one_out(moments))
            cdf = None
            if question.rates:
                cdf = mean_cdf(bins, cdf_sums.reshape(*cdf_sums.shape[:-1], question.transitions, -1), question.rates)
            bias = np.zeros(bins.value.shape[1:])
            bias[:, STATE + 1 : MONITORED] = self._bias[:, None]
            by_class.append(Binned(bins, cdf, bias))
        return {member.name: by_class[c] for member, c in zip(like.members, like.class_of, strict=True)}

    def _bins(self, c: int, totals: Floats) -> Bins:
        """Return the bins of any one member of class c, from its moments (…, state, column)."""
        alpha = self._alpha
        count = totals[..., :1]
        shifts, squares, monitored = (totals[..., first::_COLUMNS_PER_TRANSITION] for first in (1, 2, 3))
        mean = alpha + ratio(shifts, count)
        rate_squares = squares + alpha * (2 * shifts + alpha * count)

        # These are the sums of n × (mean shift)² over each observation's bins, by state.
        between = [ratio(shifts**2, count)]
        if self._question.has_like_states:
            between.append(between[0] if self._outcome_squares is None else self._outcome_squares[:, :, c])
        variance_given_path = self._spread * ratio(rate_squares, count)
        variances = [ratio(squares - each, count) + variance_given_path for each in between]
        variances.append((1 + self._spread) * ratio(rate_squares - monitored, count) / (alpha + 1))

        centre = shifts.sum(axis=-2) ** 2 / count.sum(axis=-2)
        true_variance = alpha * (1 - alpha * self._spread) / (1 + self._spread)
        values = [true_variance * ratio(each.sum(axis=-2) - centre, squares.sum(axis=-2) - centre) for each in between]
        values.append(alpha * ratio(monitored.sum(axis=-2), rate_squares.sum(axis=-2)))
        return Bins(count[..., 0], mean, np.stack(variances, axis=-3), np.stack(values, axis=-2))
