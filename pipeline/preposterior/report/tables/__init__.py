"""Lays results out as tables, for the page, the terminal and spreadsheets."""
