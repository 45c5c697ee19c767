"""Expressions as running code: numpy tapes and compiled block kernels."""
