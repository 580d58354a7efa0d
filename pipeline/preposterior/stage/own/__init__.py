"""Runs an analysis that a user has written."""
