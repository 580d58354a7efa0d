"""A seeded campaign of faults on real processes. Run it with `make faults`, or with `python -m faults` in `tests`."""
