"""Equilibria and cycles, stable or not."""
