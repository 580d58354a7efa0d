"""What an analysis is made from, and how a study's stage becomes the engine's cells."""
