"""Reads a user's table of autopsy records. It has one row for each system, and a column for each component.

`columns` says which columns there are, `findings` reads their words, and `ages` reads their numbers and dates.
`life_tables` checks the counts, the entries and the last visits, and `lives` finds the rows of one unit. `reading`
puts these together as `records.Autopsies`, `consistency` refuses the records that the system cannot give, and
`account` says how the table was read.
"""
