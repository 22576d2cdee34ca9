"""The ``[[tabulation]]`` sections of the project file. The command and the function ask alike."""

import re
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from fractile.methods.dimensions import Dimension
from fractile.methods.tabulation.statistics import Statistic
from fractile.project.expressions import Sql, parse
from fractile.project.settings import Settings
from fractile.project.survey import WithSurvey
from fractile.schemas.common import TOP_SHARES

FIGURES = ("variable", "statistic", "value", "stderr", "records")
SYNTHETIC_SHARE = "synthetic_share"
CHECKS = (
    "blurred_value",
    "window_from",
    "group_total",
    "group_records",
    "contributors",
    *(column.name for column in TOP_SHARES),
)
USUAL_STATISTICS = ("mean", "median")

_NUMBER = r"\s*p?-?\d+(?:\.\d+)?(?:e\d+)?\s*"
_WITH_CUTS = re.compile(rf"(.*[^:]):({_NUMBER}(?:,{_NUMBER})*)", re.DOTALL | re.IGNORECASE)


def weight_multiple(people: str | None, weight_by: str | None) -> str | None:
    if not (people and weight_by):
        return people or weight_by
    # A household whose factors are both negative must not get a weight.
    return f"greatest(({people}\n), 0) * ({weight_by}\n)"


class Grouping(Dimension):
    """One way to group. The text `age:30,65` is short for breaks, and `income:p50,p90` for
    percentiles."""

    continuous: ClassVar[tuple[str, ...]] = ()

    column: Sql
    """A column or a SQL expression."""
    percentiles: tuple[Annotated[float, Field(gt=0, lt=100)], ...] = ()
    """Cut it at these percentiles of the households that meet `where`, in each year."""
    name: str | None = None
    """Its column in the result. By default it is made from the expression."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if not (found := _WITH_CUTS.fullmatch(given)):
            if re.fullmatch(r"\s*\w+(\s*,\s*\w+)+\s*", given):
                raise ValueError(f"`{given}` is several groups. Give each by itself")
            return {"column": given}
        cuts = [cut.strip().lower() for cut in found[2].split(",")]
        if len({cut.startswith("p") for cut in cuts}) > 1:
            raise ValueError(f"in `{given}`, give percentiles or breaks, not both")
        kind = "percentiles" if cuts[0].startswith("p") else "breaks"
        return {"column": found[1].strip(), kind: [float(cut.lstrip("p")) for cut in cuts]}

    @property
    def is_year(self) -> bool:
        return self.column.lower() == "year" and not self.categories

    @property
    def heading(self) -> str:
        syntax = parse(self.column)
        if self.name:
            return self.name
        if syntax.is_column:
            return (
                syntax.columns[0] if '"' in self.column else self.column.rpartition(".")[2].strip()
            )
        return re.sub(r"\W+", "_", self.column).strip("_").lower() or "group"


class Request(Settings):
    """What is asked. Expressions are SQL, of one household's row."""

    of: tuple[Sql, ...] = Field(min_length=1)
    """The variables, such as `net_worth` or `debt / income`."""
    by: tuple[Grouping, ...] = ()
    """The groups, such as `region`, `age:30,65` or `income:p50,p90`."""
    where: Sql | None = None
    """Only the households that meet this condition are the population."""
    statistics: tuple[str, ...] = Field(USUAL_STATISTICS, min_length=1)
    """Any of `count`, `total`, `share`, `mean`, `ratio`, `sd`, `median`, `p90`, `top10`,
    `bottom50`, `gini`, `theil`, `palma` and `poverty60`, with any percentage in those names."""
    per: Sql | None = None
    """Amounts are divided by this, such as the number of adults or an equivalence scale."""
    people: Sql | None = None
    """Each household counts as this many people. By default that is `per`, or else 1."""
    weight_by: Sql | None = None
    """Weights are also multiplied by this, such as wealth for a value-weighted mean or median of
    returns. Only `mean`, `sd`, `median` and percentiles can be weighted so."""
    amounts: tuple[str, ...] | None = None
    """Which of your own columns are amounts of money, for `per` and `prices`."""
    price_year: int | None = None
    """The year whose prices real amounts are in. By default it is the last that is loaded."""
    errors: bool = True
    """Compute standard errors. For a large sample they take most of the time."""

    @field_validator("of", "by", "statistics", "amounts", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | dict) else given

    @field_validator("statistics")
    @classmethod
    def _known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        each = (name for text in names for name in text.split(","))
        return tuple(dict.fromkeys(Statistic.named(name).name for name in each))

    @model_validator(mode="after")
    def _distinct_headings(self) -> Self:
        taken = [*FIGURES, SYNTHETIC_SHARE, *CHECKS, "suppressed"]
        for heading in (grouping.heading for grouping in self.by):
            if heading.lower() in taken:
                raise ValueError(
                    f"the result has a column '{heading}' already. Give the group another name: "
                    f'{{ column = "…", name = "{heading}_group" }}'
                )
            taken.append(heading.lower())
        return self

    @model_validator(mode="after")
    def _can_be_weighted(self) -> Self:
        for name in self.statistics if self.weight_by else ():
            if Statistic.named(name).kind not in ("mean", "sd", "quantile"):
                raise ValueError(
                    f"{name} cannot be weighted by `{self.weight_by}`. Ask for mean, sd, median "
                    "or a percentile, or take out weight_by"
                )
        return self

    @property
    def multiple(self) -> str | None:
        """What each household's weight is multiplied by."""
        return weight_multiple(self.people or self.per, self.weight_by)

    @property
    def expressions(self) -> list[str]:
        grouped = (grouping.column for grouping in self.by)
        return [*self.of, *grouped, *filter(None, [self.where, self.per, self.multiple])]


class Tabulation(Request, WithSurvey):
    """A table of statistics by year and group. Expressions are SQL, of one household's row."""

    name: str
    """The name of its table."""
    prices: str | None = None
    """The id of a price index in the table `series`, to turn amounts into real ones."""

    @field_validator("by")
    @classmethod
    def _without_year(cls, by: tuple[Grouping, ...]) -> tuple[Grouping, ...]:
        """Every tabulation is by year."""
        kept = tuple(each for each in by if not each.is_year)
        if any(each.heading.lower() == "year" or each.column.lower() == "year" for each in kept):
            raise ValueError("each year is tabulated by itself, so years cannot be grouped")
        if any(each.is_year and each.name for each in by):
            raise ValueError("every tabulation has the column year, which cannot be renamed")
        return kept
