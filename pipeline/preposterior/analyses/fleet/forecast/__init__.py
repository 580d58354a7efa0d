"""What a fit says of the future: each unit's states, and the cost of regular inspections."""
