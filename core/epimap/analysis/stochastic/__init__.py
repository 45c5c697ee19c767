"""Chain-binomial runs."""
