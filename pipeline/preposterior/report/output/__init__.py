"""Writes the report as a page with its files, or to the terminal."""
