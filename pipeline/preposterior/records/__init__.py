"""Turns users' tables, as people really save them, into checked arrays.

`reading` opens a table. A text file goes through `decoding`, with `code_pages`, and `text_file`, which splits it by
`delimited` or `spaced`. A spreadsheet goes through `workbook`, with `error_cells`. `header` finds the wanted columns,
and `rows` gathers their cells into a `sheet.Sheet`, which `wide` unpivots if it has a column for each year. `times`
then reads times from the cells' text, with `decimals` for numbers, `date_forms`, `dates` and `calendar` for dates, and
`date_codes` for numbers that may be dates. `account` tells the user how the table was read.
"""
