"""Methods on plain arrays."""
