"""The project's rules for what may leave the warehouse."""

from pydantic import Field

from fractile.project.settings import Settings


class Disclosure(Settings):
    """Disclosure control of exports and reports."""

    enabled: bool = True
    """Switch it off only for data that is public already."""
    minimum_households: int = Field(10, ge=1)
    """A cell with fewer observed households is hidden."""
    dominance: float = Field(0.85, gt=0, le=1)
    """A cell is hidden if its two largest households hold more than this part of it."""
