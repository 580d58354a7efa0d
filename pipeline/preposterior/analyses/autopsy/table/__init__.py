"""Reads a user's table of autopsy records. It has one row for each system, and a column for each component.

`columns` says which columns there are, `findings` reads their words, and `ages` reads their numbers and dates.
`reading` puts these together as `records.Autopsies`, and `consistency` refuses the records that the system cannot give.
"""
