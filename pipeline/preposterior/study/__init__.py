"""From a study file to checked, frozen objects."""
