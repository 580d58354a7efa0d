"""Reads a table with a row for each visit into `Visits`. Nothing here knows of the likelihood.

`columns` reads the units and the groups, `ages` the times, and `readings` the states or values. `table` puts them
together. A bad row is noted in the sheet, which raises all its faults at once when it is finished.
"""
