"""Skutlaberg, Huseby and Natvig's algorithms in vectorised NumPy. Most give the `state` loss, for four states.

As a script it saves that of Algorithm 5.1: algorithms.py SAMPLES SEED FILE.
"""

import sys

import numpy as np

STEPS, BLOCK = 3, 2**12
TIMES = np.arange(121) * 0.25


def paths(generator, shape, rate, count):
    """λ and the time of leaving each state (transition, sample)."""
    rates = generator.gamma(shape, 1 / rate, (STEPS, count))
    return rates, np.cumsum((generator.standard_exponential((STEPS, count)) / rates)[::-1], axis=0)[::-1]


def add(sums, rates, exits, times):
    """To sums (time, column, state) over the states from each one up."""
    columns, above = np.vstack([np.ones(rates.shape[1]), rates, rates**2]), np.ones((STEPS + 1, rates.shape[1]))
    for own, time in zip(sums, times, strict=True):
        np.greater(exits, time, out=above[1:])
        own += columns @ above.T


def losses(sums, unbiased=False):
    sums[..., :-1] -= sums[..., 1:].copy()
    count, total, squares = sums[:, :1], sums[:, 1 : 1 + STEPS], sums[:, 1 + STEPS :]
    spread = (squares - total**2 / np.maximum(count, 1)) * (count / np.maximum(count - 1, 1)) ** unbiased
    return spread.sum(axis=-1) / count.sum(axis=-1)


def fixed(samples, seed, times=TIMES, shape=1.0):
    """Algorithm 5.1. One set of draws serves all times, in blocks that fit the processor's cache."""
    generator, sums = np.random.default_rng(seed), np.zeros((len(times), 1 + 2 * STEPS, STEPS + 1))
    for _ in range(samples // BLOCK):
        add(sums, *paths(generator, shape, 5.0, BLOCK), times)
    return losses(sums)


def random(draws, samples, seed):
    """Algorithm 5.2, with T ~ Gamma(4, 0.4)."""
    generator, sums = np.random.default_rng(seed), np.zeros((draws, 1 + 2 * STEPS, STEPS + 1))
    for i, time in enumerate(generator.gamma(4, 2.5, draws)):
        add(sums[i : i + 1], *paths(generator, 1.0, 5.0, samples), [time])
    return losses(sums, unbiased=True).mean(axis=0)


def critical(samples, seed, levels=(2, 3, 4)):
    """Algorithm 6.1 for x1 + x2, which falls to a level C at its (6 − C)th event: (component, level, transition)."""
    generator, sums = np.random.default_rng(seed), np.zeros((2, len(levels), 1 + 2 * STEPS, STEPS + 1))
    for _ in range(samples // BLOCK):
        both = [paths(generator, 1.0, rate, BLOCK) for rate in (4.0, 6.0)]
        events = np.sort(np.vstack([exits for _, exits in both]), axis=0)
        for own, path in zip(sums, both, strict=True):
            add(own, *path, events[5 - np.array(levels)])
    return np.array([losses(own) for own in sums])


def like_critical(samples, seed, count, events, shape=1.0, rate=5.0):
    """Algorithm 6.1 for a sum of like components with three states, inspected at the so-manyth event.

    It gives the losses of `state`, `like-states` and `monitored` (observation, transition) of the first component.
    """
    generator = np.random.default_rng(seed)
    sums = np.zeros((2, 5, (count + 1) ** 2))
    monitored = np.zeros(2)
    block = max(2**16 // count, 256)
    for _ in range(samples // block):
        rates = generator.gamma(shape, 1 / rate, (2, block))
        stays = generator.standard_exponential((2, block, count)) / rates[..., None]
        exits = np.stack([stays[0] + stays[1], stays[1]])
        time = np.partition(np.hstack(exits), events - 1, axis=1)[:, [events - 1]]
        has_left = exits <= time
        left = has_left.sum(axis=2)
        for own, bins in zip(sums, (has_left[..., 0].sum(axis=0), left[0] * (count + 1) + left[1]), strict=True):
            own += [np.bincount(bins, column, own.shape[1]) for column in (None, *rates, *rates**2)]
        until_last, until_first = np.minimum(exits, time).sum(axis=2)
        monitored += ((shape + left) / (rate + np.array([until_last - until_first, until_first])) ** 2).sum(axis=1)
    total = sums[0, 0].sum()
    spread = sums[:, 3:] - sums[:, 1:3] ** 2 / np.maximum(sums[:, :1], 1)
    return np.vstack([spread.sum(axis=2), monitored]) / total


if __name__ == "__main__":
    np.save(sys.argv[3], fixed(int(sys.argv[1]), int(sys.argv[2])))
