"""`importance`: the measures of Huseby, "Multistate systems and importance measures", for repairable systems."""
