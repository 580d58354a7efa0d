"""The parts into which a cost is split.

A failure is a move into the worst state. The part `failure` has that state's costs, and `running` those of all others.
"""

PARTS = ("inspection", "sensor", "work", "running", "failure")
INSPECTION, SENSOR, WORK, RUNNING, FAILURE = range(len(PARTS))
