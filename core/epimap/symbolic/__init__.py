"""Expressions, and what is done to them. Nothing here knows of epidemics."""
