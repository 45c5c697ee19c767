"""The mathematics, one file a question."""
