"""Continuation of equilibria and cycles in a parameter."""
