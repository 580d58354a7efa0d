"""Reads the table of each stage, and expands its sweep into cells."""
