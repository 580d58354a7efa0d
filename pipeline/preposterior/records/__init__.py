"""Turns users' tables, as people really save them, into checked arrays.

`reading` opens a table, through `text_file` or `workbook`. `header` finds the wanted columns, and `rows` gathers their
cells into a `sheet.Sheet`, which `wide` unpivots if it has a column for each year. `time_cells` reads the cells of
times with `decimals` and `dates`, `date_doubts` asks about those that may mislead, and `times` makes ages of them.
"""
