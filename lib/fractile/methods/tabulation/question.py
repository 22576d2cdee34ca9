"""A request, checked against the columns that there are, in the form that tasks are given."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from fractile.errors import FractileError, listed
from fractile.methods.survey.design import IMPLICATE, WEIGHT
from fractile.methods.tabulation.settings import Grouping, Request
from fractile.methods.tabulation.statistics import Statistic
from fractile.project.expressions import inputs, parse, quotient


class Vocabulary(Protocol):
    """The columns that expressions can name."""

    def resolve(self, name: str) -> str:
        """The column that a name stands for. An unknown one is refused."""

    def check_order(self, column: str) -> None:
        """Refuse to compare a column that has an order of its own, which SQL does not know."""

    def is_amount(self, column: str) -> bool | None:
        """Whether it is money; None for numbers of which that is not known."""


@dataclass(frozen=True)
class Measure:
    """A variable, with its statistics. For a ratio of totals, it is the numerator."""

    label: str
    expression: str
    statistics: tuple[Statistic, ...]
    denominator: str | None = None

    @property
    def expressions(self) -> list[str]:
        return [self.expression, *filter(None, [self.denominator])]

    def has(self, kind: str) -> bool:
        return any(each.kind == kind for each in self.statistics)

    @property
    def needs_order(self) -> bool:
        return any(each.needs_order for each in self.statistics)


@dataclass(frozen=True)
class Question:
    measures: tuple[Measure, ...]
    sources: Mapping[str, str]
    """The column behind each name, as the expressions spell it."""
    by: tuple[Grouping, ...] = ()
    where: str | None = None
    per: str | None = None
    people: str | None = None
    amounts: tuple[str, ...] = ()
    """The columns that are divided by ``per`` and turned into real amounts."""
    deflators: Mapping[Any, float] = field(default_factory=dict)
    """What each year's amounts are multiplied by."""

    def columns(self, expressions: Iterable[str]) -> list[str]:
        """What a pass must read to select its rows, and to evaluate those expressions."""
        selecting = filter(None, [self.where, self.per, self.people])
        names = inputs([*selecting, *expressions]) + ["year"] * bool(self.deflators)
        return list(dict.fromkeys([WEIGHT, IMPLICATE, *(self.sources[name] for name in names)]))

    @property
    def grouped(self) -> list[str]:
        return [grouping.column for grouping in self.by]

    @property
    def measured(self) -> list[str]:
        return [text for measure in self.measures for text in measure.expressions]


def ask(
    request: Request,
    vocabulary: Vocabulary,
    deflators: Mapping[Any, float],
    note: Callable[[str], None],
) -> Question:
    names = inputs(request.expressions) + ["year"] * bool(deflators)
    sources = {name: vocabulary.resolve(name) for name in names}
    for name in (name for text in request.expressions for name in parse(text).compared):
        vocabulary.check_order(sources[name])
    converts = bool(request.per or deflators)
    if request.amounts is not None and not converts:
        raise FractileError("amounts has a meaning only with per or prices. Take it out.")
    if request.price_year and not deflators:
        raise FractileError("price_year has a meaning only with prices. Name a price index.")
    amounts = _amounts(request, vocabulary, sources) if converts else []
    people = request.people or request.per
    if converts:
        ways = [f"divided by `{request.per}`"] * bool(request.per) + ["made real"] * bool(deflators)
        note(f"These amounts are {' and '.join(ways)}: {listed(amounts, 20)}.")
    if people:
        note(f"Each household counts as `{people}` people.")
    if request.weight_by:
        note(f"Each household's weight is multiplied by `{request.weight_by}`.")
    return Question(
        tuple(_measures(request, note)),
        sources,
        request.by,
        request.where,
        request.per,
        request.multiple,
        tuple(amounts),
        deflators,
    )


def deflators_of(
    index: Mapping[Any, float], years: Collection[Any], base: Any, name: str
) -> dict[Any, float]:
    """What turns each year's amounts into those of the year ``base``."""
    if absent := sorted(year for year in {*years, base} if not index.get(year, 0) > 0):
        raise FractileError(
            f"{name} has no positive value for the whole of {listed(list(map(str, absent)))}. "
            "Supply an index that covers every year, and price_year."
        )
    return {year: index[base] / index[year] for year in years}


def _measures(request: Request, note: Callable[[str], None]) -> Iterable[Measure]:
    statistics = [Statistic.named(name) for name in request.statistics]
    plain = tuple(each for each in statistics if each.kind != "ratio")
    ratios = tuple(each for each in statistics if each.kind == "ratio")
    parts = {text: quotient(text) if ratios else None for text in request.of}
    if ratios and not any(parts.values()):
        raise FractileError(
            "The statistic ratio divides two totals, so it needs a variable such as "
            "`debt / income`."
        )
    for text, own in parts.items():
        syntax = parse(text)
        label = syntax.columns[0] if syntax.is_column else text
        if plain:
            yield Measure(label, text, plain)
        if own:
            yield Measure(label, own[0], ratios, own[1])
        elif ratios:
            note(f"`{label}` is no quotient, so it has no ratio of totals.")


def _amounts(request: Request, vocabulary: Vocabulary, sources: Mapping[str, str]) -> list[str]:
    """A column that Fractile does not know is an amount if it is a variable by itself."""
    conditions = [*(each.column for each in request.by), *filter(None, [request.where])]
    used = dict.fromkeys(sources[name] for name in inputs([*request.of, *conditions]))
    known = {column: vocabulary.is_amount(column) for column in used}
    if request.amounts is None:
        own = {sources[parse(text).columns[0]] for text in request.of if parse(text).is_column}
        cut = [each.column for each in request.by if each.categories]
        compared = [name for text in conditions for name in parse(text).compared]
        inside = (sources[name] for name in (*inputs([*request.of, *cut]), *compared))
        if unclear := [c for c in dict.fromkeys(inside) if known[c] is None and c not in own]:
            raise FractileError(
                f"It is not known whether {listed(unclear)} is an amount of money, which per and "
                "prices convert. List those of your own columns that are in amounts, or give an "
                "empty list."
            )
    else:
        own = {vocabulary.resolve(name) for name in request.amounts}
    stated = request.amounts is not None
    amounts = [c for c in used if known[c] or (c in own and (stated or known[c] is None))]
    if not amounts:
        raise FractileError(
            "No column here is an amount of money, so per and prices would change nothing. List "
            "your own in amounts. To count people instead of households, use people."
        )
    return amounts
