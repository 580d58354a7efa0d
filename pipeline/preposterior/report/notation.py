"""What the tables' readers and printers agree on."""

NOTATION = "0.0388(2) means 0.0388 with a standard error of 0.0002. n/a: it cannot occur, or cannot be estimated."
# Longer text, such as a plan's name, may wrap.
LONG_CELL = 24
