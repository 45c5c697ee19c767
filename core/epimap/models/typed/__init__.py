"""Models that users type, as equations or as flows."""
