import itertools

import pandas as pd
import pytest

from support.bench import Bench


@pytest.fixture
def valuing(tmp_path):
    """Runs ``valuation`` on the given tables, each time in a new warehouse."""
    numbers = itertools.count()

    def run(tables, buckets=1, **settings):
        bench = Bench(tmp_path / str(next(numbers)), buckets)
        for name, rows in tables.items():
            bench.put(name, pd.DataFrame(rows))
        bench.run("valuation", valuation=settings)
        return bench

    return run


@pytest.fixture
def monthly_factors():
    """Rows of ``factors`` that compound to a safe return and to total returns by year."""

    def rows(safe, **totals):
        rate = (1 + safe) ** (1 / 12) - 1
        months = [
            (pd.Period(f"{year}-{month}", "M"), name, (1 + total) ** (1 / 12) - 1 - rate)
            for name, by_year in totals.items()
            for year, total in by_year.items()
            for month in range(1, 13)
        ]
        frame = pd.DataFrame(months, columns=["month", "factor", "value"])
        return pd.concat([frame, frame.drop_duplicates("month").assign(factor="rf", value=rate)])

    return rows
