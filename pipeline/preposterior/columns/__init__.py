"""What life tables and tables of visits share, once `records` has read their cells.

`names` numbers the units, `covariates` reads what sets them apart, `oversights` looks at unused columns and at values
far from the rest, and `account` tells the user how the table was read.
"""
