"""Policies for inspecting and maintaining one unit, and their costs. Decisions and campaigns share this mathematics."""
