"""The kinds of event in a unit's history. Events at the same time happen in this order.

This module imports nothing, so that a study can be checked without loading Numba.
"""

# The unit's state is known at age 0, or its first reading is taken as true.
START = 0
# The unit's state at its first reading has the fitted shares. This follows a START, whose state it replaces.
FIRST_STATE = 1
# A state is read at a visit.
READING = 2
# An exact state is entered.
ENTRY = 3
# No exact state has been entered since the last record, and the unit is in one of a set of states. That is known
# before a job, at the end of a log, and from a reading that stands for several states.
SURVIVAL = 4
# A job puts the unit in a known state.
JOB = 5
# The regular maintenance is done.
MAINTENANCE = 6
# Only the rates change, with the period or a covariate.
NO_EVENT = 7
# A tree has this in place of a READING if the model has no misreads. It takes far less work.
TRUE_READING = 8

# The target of a move whose probability leaves the vector of probabilities.
LOST = -1

# An age that misses a maintenance by this share of the cycle is taken to be that of the maintenance.
CYCLE_ROUNDING = 1e-9
