"""The ``[accounts]`` section of the project file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fractile.methods.accounts.recipe import (
    DIMENSIONS,
    NET_WORTH,
    AccountDimension,
    AccountsRecipe,
    named_recipe,
    read_recipe,
)
from fractile.project.settings import Assumed
from fractile.project.survey import WithSurvey

InterpolationMethod = Literal["fernandez", "chow-lin", "litterman", "denton"]
Target = Literal["relative", "level"]
Selection = Literal["chosen", "all", "none"]


class AccountsSettings(WithSurvey):
    """Quarterly wealth accounts."""

    recipe: Annotated[AccountsRecipe, Assumed(brief=True)] = Field(
        default_factory=lambda: AccountsRecipe(**read_recipe("registry", Path()))
    )
    """`registry` (the default), another built-in recipe such as `us-dfa`, or the path of a recipe
    file of your own."""
    rich_list: bool | None = None
    """Whether a rich list is combined with the households. By default the recipe decides, and a
    recipe that does not say uses one."""
    quarters: dict[int, Annotated[str, Field(pattern=r"^\d{4}-?[Qq][1-4]$")]] = Field(
        default_factory=dict
    )
    """For a year of households, the quarter that they describe, if it is not the recipe's: such
    as `{ 2021 = "2020Q4" }`."""
    households: str | None = None
    """The national number of households: a series id, or SQL such as `TTLHH * 1000`. Each wave's
    weights are scaled to it."""
    prices: str | None = None
    """The id of a price index in the table `series`, for real amounts."""
    price_year: int | None = None
    """The year whose prices real amounts are in. By default, the last whole year of both the
    accounts and the index."""
    quarterly_inequality: bool = True
    """Whether to compute that table, which takes further passes over the households."""
    dimensions: dict[str, AccountDimension] = Field(default_factory=dict)
    """Groups of your own, beside wealth, income, age, generation, education and race."""
    method: InterpolationMethod = "fernandez"
    """The model of what the indicators leave unexplained between waves."""
    target: Target = "relative"
    """Interpolate a group's holding per household `relative` to the mean, or as a `level`."""
    indicators: Selection = "chosen"
    """Use the recipe's indicators that are `chosen` by leaving waves out, `all`, or `none`."""
    replicates: int = Field(999, ge=2, le=9999)
    """Replicates to draw of a sample that has none; fewer are drawn of a very large one. It is also
    the most that are used of a survey's own bootstrap replicates."""
    interest_rate: Annotated[float, Assumed(plausible=(-0.02, 0.15))] = Field(0.035, gt=-0.5, lt=1)
    """The yearly rate at which pensions, annuities and life insurance are discounted."""
    seed: int = 0
    """Seed of the drawn replicates."""

    @field_validator("recipe", mode="before")
    @classmethod
    def _read(cls, recipe: Any, info: ValidationInfo) -> Any:
        return named_recipe(recipe, info) if isinstance(recipe, str) else recipe

    @model_validator(mode="after")
    def _check(self) -> Self:
        wealth = self.all_dimensions["wealth"]
        if wealth.column != NET_WORTH:
            raise ValueError("the dimension 'wealth' must cut net_worth; give yours another name")
        return self

    @property
    def uses_rich_list(self) -> bool:
        return bool(self.recipe.rich_list if self.rich_list is None else self.rich_list)

    @property
    def all_dimensions(self) -> dict[str, AccountDimension]:
        return DIMENSIONS | self.recipe.dimensions | self.dimensions
