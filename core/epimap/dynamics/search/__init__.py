"""Finding equilibria and cycles, stable or not."""
