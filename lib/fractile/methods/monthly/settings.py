"""The ``[monthly]`` section of the project file, which the backtest shares."""

from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fractile.methods.accounts.recipe import named_recipe
from fractile.methods.monthly.recipe import MonthlyRecipe, RecipeMonth
from fractile.project.settings import Assumed, Settings

RECIPES = ("us-nipa", "us-dina")
RULES = ("us-covid",)


class MonthlySettings(Settings):
    """Monthly distributions of income and wealth, and their backtest."""

    recipe: Annotated[MonthlyRecipe, Assumed(brief=True)] = Field("us-nipa", validate_default=True)
    """`us-nipa` (the default), `us-dina`, or the path of a recipe file of your own."""
    first: RecipeMonth | None = None
    """The first month, such as `"2019-01"`. By default, January of the first annual file."""
    last: RecipeMonth | None = None
    """The last month. By default, the latest for which total wages are published."""
    microfiles: bool = True
    """Whether each month's adults are kept in `monthly_adults`."""
    seed: int = 0
    """Seed of the draws that decide who loses or finds a job."""

    @field_validator("recipe", mode="before")
    @classmethod
    def _read(cls, recipe: Any, info: ValidationInfo) -> Any:
        if isinstance(recipe, str):
            recipe = named_recipe(recipe, info, RECIPES)
        if isinstance(recipe, dict) and isinstance(recipe.get("rules"), str):
            recipe = recipe | {"rules": named_recipe(recipe["rules"], info, RULES).get("rules")}
        return recipe

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first and self.last and self.first > self.last:
            raise ValueError("`first` is after `last`; swap them")
        return self
