"""How a user divides households into groups, for the accounts and for tabulations."""

from itertools import pairwise
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from fractile.project.settings import Settings


class Dimension(Settings):
    """A way to divide households into groups."""

    continuous: ClassVar[tuple[str, ...]] = ("net_worth",)

    column: str
    """A column of `households`, a SQL expression of them, or `net_worth` as the recipe has it."""
    percentiles: tuple[Annotated[float, Field(gt=0, lt=100)], ...] = ()
    """Cut the column at these percentiles of each year's households."""
    breaks: tuple[float, ...] = ()
    """Cut the column at these values; each is the lowest of its group."""
    labels: tuple[str, ...] = ()
    """The groups' names, lowest first. With no cuts, each value of the column is a group."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        cuts = self.percentiles or self.breaks
        if self.percentiles and self.breaks:
            raise ValueError("give percentiles or breaks, not both")
        if any(low >= high for low, high in pairwise(cuts)):
            raise ValueError("percentiles and breaks must increase")
        if not cuts and (self.labels or self.column in self.continuous):
            raise ValueError("give the percentiles or breaks that divide the groups")
        if self.labels and not len(set(self.labels)) == len(self.labels) == len(cuts) + 1:
            raise ValueError(f"{len(cuts)} cuts need {len(cuts) + 1} different labels")
        return self

    @property
    def categories(self) -> tuple[str, ...]:
        """The groups that the cuts make; empty where the data name them."""
        if self.labels or not (self.percentiles or self.breaks):
            return self.labels
        if self.percentiles:
            return tuple(f"p{a:g}_{b:g}" for a, b in pairwise([0, *self.percentiles, 100]))
        inner = (f"{a:.12g}_{b:.12g}" for a, b in pairwise(self.breaks))
        return (f"under{self.breaks[0]:.12g}", *inner, f"{self.breaks[-1]:.12g}plus")
