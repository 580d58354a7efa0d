"""What a fit hands on to the analyses that read it, whichever family made it."""
