"""Structure functions, which give a system's level from its components' states, and their decision diagrams."""
