"""Reads a table of visits into `Visits`. Nothing here knows of the likelihood.

`columns` reads the units and the groups, `readings` the states or values, `work` the jobs, and `log_ends` the ends of
the logs. `rows` does all that for each row, `table` puts the rows in order, and `ages` checks their times. `account`
says how the table was read. A bad row is noted in the sheet, which raises all its faults at once.
"""
