"""The section of a stage that has none of its own, such as a user's."""
