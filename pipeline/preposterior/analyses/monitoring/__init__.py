"""Inspections and sensors, after Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems"."""
