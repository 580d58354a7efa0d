"""Which of the drawn parameters of another stage matters most to its result, or to a choice."""
