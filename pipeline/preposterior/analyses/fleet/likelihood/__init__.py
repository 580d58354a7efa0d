"""The likelihood of a fleet's records, and what it predicts of them."""
