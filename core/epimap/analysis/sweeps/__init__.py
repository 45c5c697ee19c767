"""Measures over a grid of parameters and starts."""
