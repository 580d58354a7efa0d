"""The likelihood of the lives of one component, which has a closed form, and its gradient.

A unit has the cumulative hazard H(t) = (λt)^k, in which log λ has the effects of its covariates added. It survives
from its entry to the age until which it is known to have worked, with the chance exp(H(entry) − H(last_ok)). If it
failed at that age, the hazard kH / t multiplies that. If it was found failed later, 1 − exp(H(last_ok) − H(time)) does.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel, step
from preposterior_kernels.numerics.elementary import exp, expm1


class Lives(NamedTuple):
    """The distinct records. Each array is (record,), and the logarithm of an age of 0 is −∞."""

    counts: Floats
    profile: Integers
    has_failed: Flags
    log_entry: Floats
    log_last_ok: Floats
    log_time: Floats


@step
def _hazard(log_rate: float, shape: float, log_age: float) -> tuple[float, float]:
    """Return H and its derivative H log H in log k."""
    if log_age == -math.inf:
        return 0.0, 0.0
    log_hazard = shape * (log_rate + log_age)
    hazard = exp(log_hazard)
    return hazard, hazard * log_hazard


@kernel
def log_likelihood(lives: Lives, log_rates: Floats, shape: float) -> tuple[float, Floats, float]:
    """Return the log likelihood, its gradient (profile,) in the `log_rates` of the profiles, and its slope in log k."""
    total = 0.0
    by_log_rate = np.zeros(len(log_rates))
    by_log_shape = 0.0
    log_shape = math.log(shape)
    for record in range(len(lives.counts)):
        log_rate = log_rates[lives.profile[record]]
        log_time = lives.log_time[record]
        at_entry, entry_slope = _hazard(log_rate, shape, lives.log_entry[record])
        at_last_ok, last_ok_slope = _hazard(log_rate, shape, lives.log_last_ok[record])
        value = at_entry - at_last_ok
        rate_slope = shape * value
        shape_slope = entry_slope - last_ok_slope

        log_hazard = shape * (log_rate + log_time)
        if lives.has_failed[record] and lives.log_last_ok[record] == log_time:
            value += log_shape + log_hazard - log_time
            rate_slope += shape
            shape_slope += 1 + log_hazard
        elif lives.has_failed[record]:
            # Written with the ratio of its ends, the hazard of a short interval does not cancel.
            log_ratio = shape * (log_time - lives.log_last_ok[record])
            within = -exp(log_hazard) * expm1(-log_ratio)
            odds_of_surviving = 1 / expm1(within)
            value -= math.log1p(odds_of_surviving)
            rate_slope += odds_of_surviving * shape * within
            shape_slope += odds_of_surviving * within * log_hazard
            if at_last_ok > 0:
                shape_slope += odds_of_surviving * at_last_ok * log_ratio

        total += lives.counts[record] * value
        by_log_rate[lives.profile[record]] += lives.counts[record] * rate_slope
        by_log_shape += lives.counts[record] * shape_slope
    return total, by_log_rate, by_log_shape
