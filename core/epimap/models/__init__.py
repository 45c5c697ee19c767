"""Models as symbolic maps: expressions, their derivatives, and the catalogue."""
