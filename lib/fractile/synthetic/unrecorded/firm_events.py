"""What happens to private firms besides growth: payouts, new capital, failure and sale."""

import numpy as np
import pandas as pd

from fractile.numerics.stats import draws

AMOUNTS = [
    "financial_assets",
    "nonfinancial_assets",
    "tangible_assets",
    "debt",
    "earnings",
    "assets",
]
THIN, FILED, SOLD = 0.1, 0.75, 0.02
"""The part of firms with little equity, of failures on record, and of firms sold in a year."""


def with_payouts(firms: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each year half of the firms pay out up to 30% of their equity, and a twentieth raise up to
    60% more. A firm shrinks or grows by as much, so that its owners' return stays the same."""
    chance, size = _yearly(firms, "payout", seed)
    part = size * np.select([chance < 0.5, chance > 0.95], [0.3, -0.6])
    kept = pd.Series(1 - part, firms.index).groupby(firms["firm_id"]).cumprod()
    firms = firms.assign(**{name: firms[name] * kept for name in AMOUNTS})
    return firms.assign(net_payout=(firms["assets"] - firms["debt"]) * part / (1 - part))


def with_thin_equity(firms: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Some firms owe from 80% to 98% of their assets' true value."""
    chance, depth = draws.uniform(seed, "thin", firms["firm_id"], 2).T
    return firms.assign(
        debt=firms["debt"].mask(chance < THIN, (0.8 + 0.18 * depth) * firms["assets"])
    )


def with_closures(firms: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Firms fail, the more often the more they owe, or are sold at their true value. Either way
    their accounts end, and a firm with a new id takes the place. Not every failure is flagged."""
    chance, record = _yearly(firms, "closure", seed)
    fails = chance < 0.015 + 0.2 * (firms["debt"] / firms["assets"]) ** 4
    ends = (fails | (chance > 1 - SOLD)).astype(int)
    before = ends.groupby(firms["firm_id"]).cumsum() - ends
    return firms.assign(
        firm_id=firms["firm_id"].where(before == 0, firms["firm_id"] + "-" + before.astype(str)),
        bankrupt=fails & (record < FILED),
        total_return=firms["total_return"].mask(fails, -1.0),
    )


def _yearly(firms: pd.DataFrame, stream: str, seed: int) -> np.ndarray:
    return draws.uniform(seed, stream, firms["firm_id"] + firms["year"].astype(str), 2).T
