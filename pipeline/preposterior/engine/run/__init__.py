"""Plans a run, carries it out, and stores its stages."""
