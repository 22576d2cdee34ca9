"""The ``[survey]`` section: how the households were sampled."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fractile.project.settings import Settings

ReplicateKind = Literal["bootstrap", "jackknife", "brr", "fay", "sdr"]
_Factor = Annotated[float, Field(ge=0)]


class Sampling(Settings):
    """How the households of a year were sampled."""

    replicates: ReplicateKind | None = None
    """The kind of the table `replicate_weights`: `bootstrap`, `jackknife`, `brr` (balanced
    repeated replication), `fay` or `sdr` (successive differences). By default it is judged from
    the weights, and the run says what it found."""
    fay: float | None = Field(None, ge=0, lt=1)
    """With `fay`, the part of its weight that a household keeps when it is weighted down. By
    default it is read from the weights."""
    scale: _Factor | tuple[_Factor, ...] | None = None
    """What each replicate's squared deviation is multiplied by, if the survey has a formula of
    its own: one number, or one for each replicate."""
    strata: str | None = None
    """The column of `households` that holds the stratum."""
    cluster: str | None = None
    """The column that holds the cluster, or primary sampling unit, within its stratum."""
    weights: Literal["counts", "relative"] | None = None
    """Whether weights are `counts` of households, or only `relative` to each other. Counts that
    are all 1 make a full registry. By default they are counts, unless over 1% are below 1."""

    @field_validator("replicates", "weights", mode="before")
    @classmethod
    def _any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fay is not None and self.replicates != "fay":
            raise ValueError('fay has a meaning only with replicates = "fay"')
        if self.scale is not None and (self.replicates is None or self.fay is not None):
            raise ValueError("with scale, name the kind in replicates, and leave out fay")
        return self

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.strata, self.cluster) if name]


class Survey(Sampling):
    """How the households were sampled, for every standard error."""

    years: dict[int, Sampling] = Field(default_factory=dict)
    """Years that were sampled in another way. Each takes nothing from the settings above."""

    def of(self, year: int | None) -> Sampling:
        return self if year is None else self.years.get(year, self)


class WithSurvey(Settings):
    """A job's section that also carries ``[survey]``, so that the job is stale when that is."""

    survey: Survey = Field(Survey(), exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _take_the_projects(cls, given: Any, info: ValidationInfo) -> Any:
        survey = (info.context or {}).get("survey")
        if survey is None or not isinstance(given, dict):
            return given
        if "survey" in given:
            raise ValueError("survey is a section of its own: write [survey]")
        return given | {"survey": survey}
