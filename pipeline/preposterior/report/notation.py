"""What the page and the terminal agree on about the cells of a table."""

NOTATION = (
    "0.0388(2) means 0.0388 with a standard error of 0.0002, and 0(6)e-5 means 0 with one of 0.00006. "
    "n/a: it cannot occur, or cannot be estimated."
)
# A cell with more characters than this, such as a plan's name, may wrap.
LONG_CELL = 24
