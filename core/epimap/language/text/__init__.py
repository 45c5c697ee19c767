"""A model as text: from a paper, a MATLAB, R or Python loop, or an odin file. It is never run.

`tokens` and `blocks` find its statements, and `scripts` its loop over time. `declarations` reads
statements that hold in any order, and `loops` those that run in turn. Both write the fields of a
JSON model. A column here counts from the start of the whole text.
"""
