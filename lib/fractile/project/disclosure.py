"""The project's rules for what may leave the warehouse."""

from pydantic import Field

from fractile.project.settings import Settings


class Disclosure(Settings):
    """Disclosure control of exports, reports and releases."""

    enabled: bool = True
    """Switch it off only for data that is public already."""
    minimum_households: int = Field(10, ge=1)
    """A cell is hidden if it has fewer observed households, or fewer that hold its amount."""
    dominance: float = Field(0.85, gt=0, le=1)
    """A cell is hidden if its largest households hold more than this part of it."""
    dominant_households: int = Field(2, ge=1)
    """How many of the largest those are. Past three, each is taken to be as large as the third."""
    p_percent: float = Field(10, ge=0, le=100)
    """A cell is hidden if all but its two largest households hold less than this percentage of what
    the largest does. The second could otherwise estimate the first that closely."""
    degrees_of_freedom: int = Field(10, ge=0)
    """A regression with fewer degrees of freedom is hidden."""
    protection: float = Field(0.2, gt=0, le=1)
    """From all that is shown, a sensitive cell must be able to lie this far above and below its
    value, as a part of that value."""
    rounding: int | None = Field(None, ge=1, le=15)
    """Round every figure that is checked to this many significant digits."""
