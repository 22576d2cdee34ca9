"""The data sets on which a regression over all years is run: one for each implicate."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fractile.methods.survey.design import SampleDesign


@dataclass(frozen=True)
class PooledImplicates:
    """Data set m has the m-th implicate of each year that has several, and all of other years."""

    numbers: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """By year. It is empty if all rows are one data set."""
    stacked: bool = False
    """There are implicates, but they cannot be told apart as data sets."""

    @classmethod
    def of(
        cls, designs: Mapping[int, SampleDesign], warn: Callable[[str], None]
    ) -> "PooledImplicates":
        numbers = {year: each.implicates for year, each in designs.items() if each.implicates}
        if len({len(each) for each in numbers.values()}) < 2:
            return cls(numbers)
        warn(
            "The years differ in their number of implicates, so regressions take all rows as one "
            "sample. Their standard errors are clustered by household or by absorbed group, and "
            "leave out imputation and the survey's design. Load as many implicates for each year."
        )
        return cls(stacked=True)

    @property
    def count(self) -> int:
        return max(map(len, self.numbers.values()), default=1)

    def multiples(self, rows: pa.Table) -> Iterator[np.ndarray | float]:
        """For each data set, what the rows' weights are multiplied by: 0 for those outside it."""
        if not self.numbers:
            yield 1.0
            return
        years, implicate = np.asarray(rows["year"]), np.asarray(rows["implicate"])
        for at in range(self.count):
            multiple = np.ones(len(rows))
            for year, numbers in self.numbers.items():
                own = years == year
                multiple[own] = self.count * (implicate[own] == numbers[at])
            yield multiple
