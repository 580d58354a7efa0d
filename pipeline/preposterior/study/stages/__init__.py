"""The settings of each analysis, and how they become its jobs."""
