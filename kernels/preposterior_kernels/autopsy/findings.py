"""The codes for what an autopsy record says of a component. This module does not import Numba."""

OK = 0  # It was working at the record's time.
FAILED = 1  # It had failed by the record's time.
SEEN = 2  # It was seen to fail at a known time.
BEFORE = 3  # It had failed by an earlier time.
UNKNOWN = 4  # It was not examined.
