"""What each kind of stage computes. An analysis is a `Job` of the engine."""
