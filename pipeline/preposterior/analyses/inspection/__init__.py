"""What one inspection teaches: `posterior`, `inspection`, `random-inspection` and `critical-level`."""
