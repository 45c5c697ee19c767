"""A request for equilibria."""

from epimap.analysis.request import SearchRequest


class EquilibriaRequest(SearchRequest):
    """A model, and where to search."""
