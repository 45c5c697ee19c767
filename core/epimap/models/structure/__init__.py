"""Which part each variable plays in a model, worked out once for every analysis to read."""
