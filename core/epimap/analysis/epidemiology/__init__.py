"""Thresholds for invasion, and what becomes of a disease."""
