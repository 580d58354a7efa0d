"""Decisions in money: what to inspect, monitor and repair, for one unit and for a whole system."""
