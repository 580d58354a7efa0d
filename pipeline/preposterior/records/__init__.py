"""Turns users' tables, as people really save them, into checked arrays.

`reading` opens a table, with `decoding` for a text file and `workbook` for a spreadsheet. `header` finds the wanted
columns, and `rows` gathers their cells into a `sheet.Sheet`. `values` then reads times from the cells' text, with
`decimals` for numbers and `dates` for dates.
"""
