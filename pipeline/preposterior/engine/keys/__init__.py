"""Derives the key of a job from its fields and its code."""
