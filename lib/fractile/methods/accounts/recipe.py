"""A recipe: how the columns of the household files map to the lines of the national accounts."""

import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from fractile.methods.dimensions import Dimension
from fractile.project.expressions import quoted
from fractile.project.settings import Settings, project_folder

AGGREGATES = ("assets", "liabilities", "net_worth")
NET_WORTH = "net_worth"
PLACE = "[accounts] recipe"
"""How messages name the recipe."""
BASELINE = "baseline"
UNKNOWN = "unknown"
BUILT_IN = tuple(
    sorted(
        file.name.removesuffix(".toml")
        for file in (files("fractile.conf") / "recipes").iterdir()
        if file.name.endswith(".toml") and re.search(r"(?m)^\[lines\b", file.read_text("utf-8"))
    )
)
"""The recipes of ``monthly`` lie in the same folder, and have no lines."""


class AccountDimension(Dimension):
    """A way to divide households into groups."""

    cohorts: bool = False
    """The groups are the same people as they age, so their trend goes on after the last wave."""


DIMENSIONS = {
    "wealth": AccountDimension(
        column=NET_WORTH, percentiles=(50, 90, 99), labels=("bottom50", "next40", "next9", "top1")
    ),
    "top_wealth": AccountDimension(
        column=NET_WORTH, percentiles=(99, 99.9), labels=("bottom99", "next0_9", "top0_1")
    ),
    "income": AccountDimension(column="income", percentiles=(20, 40, 60, 80, 99)),
    "age": AccountDimension(
        column="age", breaks=(40, 55, 70), labels=("under40", "40_54", "55_69", "70plus")
    ),
    "generation": AccountDimension(
        column="year - age",
        breaks=(1946, 1965, 1981),
        labels=("silent", "boomer", "gen_x", "millennial"),
        cohorts=True,
    ),
    "education": AccountDimension(column="education"),
    "race": AccountDimension(column="race"),
}


class LinePart(Settings):
    """One part of a line."""

    amount: str
    """SQL for each household's amount, or for the key by which a total is divided."""
    weight: float = 1.0
    """What the amount is multiplied by. A scenario may change it."""
    share: float | str | None = None
    """Divide this fraction of the line's national total by `amount`; SQL of series and `year`."""
    residual: bool = False
    """Divide whatever the other parts leave of the national total by `amount`."""
    imputed: bool = False
    """The amount is estimated, not reported. A part with `share` or `residual` always is."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.weight != 1) + (self.share is not None) + self.residual > 1:
            raise ValueError("give only one of weight, share and residual")
        return self

    @property
    def allocated(self) -> bool:
        return self.residual or self.share is not None


class Line(Settings):
    """One line of the balance sheet."""

    side: Literal["asset", "liability"] = "asset"
    """Whether it adds to net worth or takes from it."""
    total: str
    """The national total: a series id, or SQL of several. By default, the line's name."""
    parts: dict[str, LinePart] = Field(min_length=1)
    """Its parts. For a single one write `amount = "SQL"`; the default is the line's name."""
    indicators: tuple[str, ...] = ()
    """Names of the recipe's indicators that may guide the interpolation."""
    optional: bool = False
    """Leave the line out if no household has it; without its series, use the households' sum."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(part.residual for part in self.parts.values()) > 1:
            raise ValueError("only one part of a line can be the residual")
        return self


class GroupMean(Settings):
    """The weighted mean among similar households of a wave, as a column of each household."""

    of: str
    """SQL of the households' columns for what is averaged."""
    by: tuple[str, ...] = ()
    """SQL for what makes households similar."""
    where: str = "true"
    """Only these households are averaged. The others get their group's mean too."""

    @property
    def expressions(self) -> list[str]:
        return [self.of, *self.by, self.where]


class AccountsRecipe(Settings):
    """How household columns and national series make a balance sheet."""

    quarter: int = Field(4, ge=1, le=4)
    """The quarter of the year that the household files describe."""
    unit: float = Field(1.0, gt=0)
    """Units of the households' currency in one unit of the national totals."""
    net_worth: str | None = None
    """A series of national net worth, to check that no line is forgotten or counted twice."""
    rich_list: bool | Literal["forbes-400"] = True
    """Combine the households with the table `rich_list`, in the years that it covers. With
    `forbes-400`, other years take built-in figures of that list."""
    optional_columns: tuple[str, ...] = ()
    """Columns that the households may lack in every year. They are then null."""
    means: dict[str, GroupMean] = Field(default_factory=dict)
    """Means by group, which variables, amounts and dimensions may use by name."""
    variables: dict[str, str] = Field(default_factory=dict)
    """SQL for values of each household that later variables, amounts and dimensions may use."""
    indicators: dict[str, str] = Field(default_factory=dict)
    """Quarterly indicators, each SQL of series ids."""
    lines: dict[str, Line] = Field(min_length=1)
    """The lines of the balance sheet."""
    scenarios: dict[str, dict[str, dict[str, float]]] = Field(default_factory=dict)
    """Sensitivity runs: by scenario, line and part, the weight that replaces the part's own."""
    dimensions: dict[str, AccountDimension] = Field(default_factory=dict)
    """Dimensions that add to the standard ones or replace them."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("lines"), dict):
            lines = {name: _spelt_out(name, line) for name, line in data["lines"].items()}
            return data | {"lines": lines}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, line in self.lines.items():
            if name in AGGREGATES:
                raise ValueError(f"line '{name}' is computed from the others; rename it")
            if unknown := set(line.indicators) - set(self.indicators):
                raise ValueError(f"line '{name}' names '{min(unknown)}', not among [indicators]")
        measured = {key for key, part in self.parts.items() if not part.allocated}
        for scenario, lines in self.scenarios.items():
            if scenario in (BASELINE, "survey_levels", "reported", "imputed"):
                raise ValueError(f"every recipe has the scenario '{scenario}'; rename yours")
            if wrong := {(line, part) for line in lines for part in lines[line]} - measured:
                place = ".".join(min(wrong))
                raise ValueError(f"scenario '{scenario}': {place} is not a part with a weight")
        return self

    @property
    def parts(self) -> dict[tuple[str, str], LinePart]:
        """Every part, by the names of its line and itself."""
        return {
            (name, key): part
            for name, line in self.lines.items()
            for key, part in line.parts.items()
        }

    @property
    def aggregates(self) -> np.ndarray:
        """How assets, liabilities and net worth are made of the lines."""
        assets = np.array([line.side == "asset" for line in self.lines.values()], float)
        return np.array([assets, 1 - assets, 2 * assets - 1])

    @property
    def subtotals(self) -> np.ndarray:
        """What each line, and then each aggregate, is part of."""
        sides = [
            "assets" if line.side == "asset" else "liabilities" for line in self.lines.values()
        ]
        return np.array([*sides, "net_worth", "net_worth", None], object)


def named_recipe(
    name: str, info: ValidationInfo, known: tuple[str, ...] = BUILT_IN
) -> dict[str, Any]:
    """The recipe that a setting names. Its file may have come along from another machine."""
    if name not in known and name in (shipped := (info.context or {}).get("files") or {}):
        return tomllib.loads(shipped[name])
    return read_recipe(name, project_folder(info), known)


def read_recipe(name: str, folder: Path, known: tuple[str, ...] = BUILT_IN) -> dict[str, Any]:
    """The content of a built-in recipe, or of a file named relative to ``folder``."""
    built_in = files("fractile.conf") / "recipes" / f"{name}.toml"
    source = built_in if name in known else folder / Path(name).expanduser()
    if not source.is_file():
        raise ValueError(f"there is no file {source}; name one, or one of: {', '.join(known)}")
    try:
        return tomllib.loads(source.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{source} is not valid TOML: {error}") from None


def _spelt_out(name: str, line: Any) -> Any:
    if not isinstance(line, dict):
        return line
    line = {"total": quoted(name)} | line
    if "parts" not in line:
        line["parts"] = {name: {"amount": line.pop("amount", quoted(name))}}
    elif "amount" in line:
        raise ValueError(f"line '{name}' has both amount and parts; make the amount a part")
    return line
