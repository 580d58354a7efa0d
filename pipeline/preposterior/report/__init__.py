"""Tables, figures and the HTML page, made from stored results alone.

Each family of analyses turns a stage's results into a `section.Section`, and `sections` finds the family. A user's own
stage gets the `default_section`. Sections are built with `selection`, `wording`, `state_names`, `tables`, `drawing` and
`draws`. `page` writes them to files, `terminal` prints them, and `queries` narrows their tables to what a user asks
for.

A run in which nothing has changed imports only `index`, `summary`, `notation`, `terminal` and `text_table`. These must
not import xarray or matplotlib at module level.
"""
