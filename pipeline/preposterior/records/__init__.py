"""Users' tables, as people really save them, turned into checked arrays."""
