"""Colours that stay apart for colour-blind readers."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

INK, FAINT = "#1a1a1a", "#8a8a8a"
BLUE, VERMILION, ORANGE = "#0072b2", "#d55e00", "#e69f00"
"""From Okabe and Ito's palette."""

LINES = (BLUE, VERMILION, "#009e73", "#cc79a7", ORANGE, "#56b4e9")
AREAS = (
    *("#332288", "#88ccee", "#ddcc77", "#117733", "#cc6677"),
    *("#44aa99", "#882255", "#999933", "#aa4499"),
)
"""Paul Tol's muted scheme."""
OTHER, NULL, DIVERGED, OUT_OF_RANGE = "#777777", "#dddddd", "#000000", "#ffffff"

DENSITY = ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 64)))
"""Its lightest shade stands out from white, so that one point in a million shows."""
