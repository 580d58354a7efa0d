"""Which components should get a sensor: `plan`."""
