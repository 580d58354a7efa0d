"""The kinds of event in a unit's history. Events at the same time happen in this order.

This module imports nothing, so that a study can be checked without loading Numba.
"""

# The unit's state is known at age 0, or its first reading is taken as true.
START = 0
# A state is read at a visit.
READING = 1
# An exact state is entered.
ENTRY = 2
# A job is about to be done, and no exact state has been entered since the last record.
SURVIVAL = 3
# A job puts the unit in a known state.
JOB = 4
# The regular maintenance is done.
MAINTENANCE = 5
# Only the rates change, with the period or a covariate.
NO_EVENT = 6
# A tree has this in place of a READING if the model has no misreads. It takes far less work.
TRUE_READING = 7

# The target of a move whose probability leaves the vector of probabilities.
LOST = -1

# An age that misses a maintenance by this share of the cycle is taken to be that of the maintenance.
CYCLE_ROUNDING = 1e-9
