"""The life cycles of components that step down from new, and what is found when they are inspected."""
