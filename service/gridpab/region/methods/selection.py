"""What each of the three methods returns."""

from dataclasses import dataclass

from gridpab.model.facet import Facet


@dataclass(frozen=True)
class Selection:
    """`proven` says, for each step of the progressive search, whether it reached the optimum."""

    facets: list[Facet]
    complete: bool
    proven: list[bool] | None = None
    lps: int = 0
