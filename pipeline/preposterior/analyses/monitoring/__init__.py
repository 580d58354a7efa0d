"""The value of inspecting and of monitoring (Skutlaberg, Huseby and Natvig, Partial monitoring of multistate systems)."""
