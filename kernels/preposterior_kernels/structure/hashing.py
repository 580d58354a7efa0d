"""Hashing, by which the builders of a decision diagram find the nodes that are the same."""

import numpy as np

from preposterior_kernels.jit import Integers, kernel, step

# This odd number is 2⁶⁴ divided by the golden ratio, as a signed integer.
_MULTIPLIER = -0x61C8864680B583EB


@step
def mixed(code: int, word: int) -> int:
    """Return a hash code with one more word mixed into it."""
    product = (code ^ word ^ (word >> 32)) * _MULTIPLIER
    return product ^ (product >> 29)


@kernel
def first_appearances(rows: Integers) -> tuple[Integers, Integers]:
    """Return where each distinct row of `rows` (row, column) first stands, and each row's number among those."""
    slot_count = 2
    while slot_count < 2 * len(rows):
        slot_count *= 2
    number_in_slot = np.full(slot_count, -1, np.int64)
    first_positions = np.empty(len(rows), np.int64)
    numbers = np.empty(len(rows), np.int64)
    distinct_count = 0
    for position in range(len(rows)):
        code = 1
        for column in range(rows.shape[1]):
            code = mixed(code, rows[position, column])
        slot = code & (slot_count - 1)
        while number_in_slot[slot] >= 0:
            candidate = first_positions[number_in_slot[slot]]
            differences = 0
            for column in range(rows.shape[1]):
                differences |= rows[candidate, column] ^ rows[position, column]
            if differences == 0:
                break
            slot = (slot + 1) & (slot_count - 1)
        if number_in_slot[slot] < 0:
            number_in_slot[slot] = distinct_count
            first_positions[distinct_count] = position
            distinct_count += 1
        numbers[position] = number_in_slot[slot]
    return first_positions[:distinct_count], numbers
