"""From a study to its results: what the command and the Python interface share."""
