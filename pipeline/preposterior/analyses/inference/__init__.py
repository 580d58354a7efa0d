"""Maximum likelihood, posterior sampling and its diagnostics, for every analysis that fits records."""
