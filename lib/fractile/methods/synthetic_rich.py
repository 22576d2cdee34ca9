"""How a job adds the synthetic households of the job ``tail`` to the observed ones.

On the driver, :func:`read_tail` says which years have any, and ``reads`` what tasks need for them.
A synthetic household lies in its donor's bucket, so a task appends it to its own rows::

    added = tail.additions(part)  # None in a year that has none
    sheet = added.to_sheet(read_sheet(part))
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError
from fractile.methods.balance_sheets import BalanceSheet, read_sheet
from fractile.methods.survey.design import Remarks
from fractile.numerics.alignment import align, gather, numbers
from fractile.pipeline.step import Step
from fractile.schemas.households import households
from fractile.schemas.tail import tail_fit, tail_households, tail_weights
from fractile.tables import Table
from fractile.warehouse.part import Part
from fractile.warehouse.staging import Reads

TAIL_TABLES = (tail_fit, tail_households, tail_weights)
"""A job that adds synthetic households takes these as optional."""

_NO_AMOUNTS = (*tail_households.key, "stands_for", "weight", "scale")


@dataclass(frozen=True)
class TailRows:
    """A task's synthetic households. Arrays by row have the observed rows first, and then these."""

    made: pa.Table
    """Their rows of ``tail_households``."""
    donors: np.ndarray
    """The observed row that each is a copy of."""
    reweighting: np.ndarray
    """What each observed row's weight is multiplied by."""
    weight: np.ndarray
    """By row."""

    @cached_property
    def source(self) -> np.ndarray:
        """By row: the observed one that it is, or is a copy of."""
        return np.append(np.arange(len(self.reweighting)), self.donors)

    @cached_property
    def synthetic(self) -> np.ndarray:
        return np.arange(len(self.weight)) >= len(self.reweighting)

    def to_rows(self, rows: pa.Table) -> pa.Table:
        """A copy has its own weight and amounts, and its donor's value in every other column."""
        columns = dict(zip(rows.column_names, rows.take(self.source).columns, strict=True))
        numeric = [field.name for field in rows.schema if not pa.types.is_string(field.type)]
        for name in (name for name in self.made.column_names if name in numeric):
            if name not in _NO_AMOUNTS and self.made[name].null_count < len(self.made):
                values = self._with(name, numbers(rows, name))
                columns[name] = pc.if_else(columns[name].is_valid(), values, None)
        return pa.table(columns | ({"weight": self.weight} if "weight" in columns else {}))

    def to_sheet(self, sheet: BalanceSheet) -> BalanceSheet:
        return replace(
            sheet,
            rows=self.to_rows(sheet.rows),
            weight=self.weight,
            assets={name: self._with(name, own) for name, own in sheet.assets.items()},
            debt=self._with("debt", sheet.debt),
            imputed={name: own[self.source] for name, own in sheet.imputed.items()},
        )

    def _with(self, name: str, observed: np.ndarray) -> np.ndarray:
        return np.append(observed, numbers(self.made, name))


@dataclass(frozen=True)
class FittedTail:
    """It is false where no year has synthetic households."""

    factors: Mapping[int, float] = field(default_factory=dict)
    """For each year that has some, what most weights are multiplied by."""
    amounts: tuple[str, ...] = ()
    """The columns in which they have values of their own."""

    def __bool__(self) -> bool:
        return bool(self.factors)

    def __contains__(self, year: object) -> bool:
        return year in self.factors

    def reads(self, reads: Reads) -> dict[Table, list[str] | None]:
        """With what ``additions`` needs."""
        found = {table: None if own is None else list(own) for table, own in reads.items()}
        if not self:
            return found
        if (own := found[households]) is not None:
            found[households] = list(dict.fromkeys([*households.key, "weight", *own]))
        made = [*_NO_AMOUNTS, *self.amounts]
        return found | {tail_households: made, tail_weights: tail_weights.names}

    def additions(self, part: Part) -> TailRows | None:
        """For a task of one year."""
        if part.slice not in self:
            return None
        rows, made, changed = map(part.read, (households, tail_households, tail_weights))
        if ((donors := align(made, rows)) < 0).any():
            raise FractileError(
                f"The households of {part.slice} have changed since the synthetic ones were made "
                "from them. Run `fractile run tail`."
            )
        factors = numbers(changed, "weight_factor")
        reweighting = gather(factors, align(rows, changed), self.factors[part.slice])
        weight = np.append(numbers(rows, "weight") * reweighting, numbers(made, "weight"))
        return TailRows(made, donors, reweighting, weight)

    def sheet(self, part: Part) -> BalanceSheet:
        sheet, added = read_sheet(part), self.additions(part)
        return added.to_sheet(sheet) if added else sheet

    def tell(self, years: Iterable[int], remarks: Remarks) -> None:
        """Which of a job's years include synthetic households, if any year has some."""
        for year in years if self else ():
            if year in self:
                remarks.note(
                    year,
                    "the results include the synthetic rich households of [tail]. Standard errors "
                    "take them as given, and leave out the uncertainty of the Pareto law.",
                )
            else:
                remarks.warn(
                    year,
                    "there are no synthetic rich households, so the top cannot be compared with "
                    "that of the years that have them. The table tail_fit says why.",
                )


def read_tail(step: Step) -> FittedTail:
    if not step.has(tail_households):
        return FittedTail()
    fits = step.read(tail_fit).query("outcome == 'fitted'")
    factors = dict(zip(fits["year"].tolist(), fits["weight_factor"].tolist(), strict=True))
    amounts = (name for name in step.columns(tail_households) if name not in _NO_AMOUNTS)
    return FittedTail(factors, tuple(amounts))
