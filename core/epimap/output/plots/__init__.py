"""Results as pictures. Importing any of these modules loads matplotlib.

A plot first reduces its result to about what a picture can show, reading large arrays a piece at
a time, and returns a `Sketch`. Only `page.py` touches matplotlib's shared state.
"""
