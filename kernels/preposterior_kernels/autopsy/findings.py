"""What an autopsy record says of a component. This module does not import Numba."""

# Working; failed by the record's time; seen to fail at a time; failed by an earlier time; not examined.
OK, FAILED, SEEN, BEFORE, UNKNOWN = range(5)
