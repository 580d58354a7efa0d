"""The tests of a fit, against its own records and against simulated ones."""
