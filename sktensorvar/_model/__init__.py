"""A fitted model, whatever its kind, and its draws as a process that runs on from the data."""
