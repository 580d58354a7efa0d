"""`plan`: which components to fit with sensors, when the system is inspected at a critical level."""
