"""What funds charge, and what households save by doing without them (section III.E.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.errors import FractileError
from fractile.methods.portfolios.assets import CLASSES, AssetModel
from fractile.methods.portfolios.performance import Measures
from fractile.pipeline.step import Step

# Few funds charge over 5% a year. Written in percent, even an index fund's fee is near that.
_HIGH, _IMPOSSIBLE = 0.05, 0.25


@dataclass(frozen=True)
class FundFees:
    by_security: np.ndarray
    typical: float
    """The mean over the funds that have one."""

    @classmethod
    def of(cls, step: Step, classes: pd.DataFrame, model: AssetModel) -> "FundFees | None":
        """None if ``asset_classes`` has no fee."""
        given = classes.dropna(subset="fee")
        if given.empty:
            return None
        charged = given["fee"][given["fee"] > 0]
        if len(charged) and (charged.max() > _IMPOSSIBLE or charged.median() > _HIGH):
            raise FractileError(
                f"Table asset_classes: fees reach {charged.max():g}, with a median of "
                f"{charged.median():g}, so they seem to be in percent. Load them as fractions: "
                'columns = { fee = "fee / 100" }.'
            )
        if high := int((charged > _HIGH).sum()):
            step.warn(f"Table asset_classes: {high:,} fees exceed 5% a year. Are they in percent?")
        fees = np.full(len(model.classes), np.nan)
        fees[model.rows(given["asset_id"].tolist())] = given["fee"]
        funds, blank = model.classes == CLASSES.index("fund"), np.isnan(fees)
        peers = fees[funds & ~blank] if (funds & ~blank).any() else charged.to_numpy()
        typical = float(peers.mean()) if len(peers) else 0.0
        meaning = "Mean yearly fee of funds, for those without one and for net_opportunity_cost"
        step.assume("typical_fee", typical, "estimated", meaning, plausible=(0, 0.03))
        if lacking := int((funds & blank).sum()):
            step.note(
                f"{lacking:,} of {funds.sum():,} funds have no fee in asset_classes and take the "
                f"mean, {typical:.2%} a year. Other securities without a fee charge none."
            )
        return cls(np.where(blank, typical * funds, fees), typical)

    def measures(self, fee: np.ndarray, found: Measures) -> Measures:
        """The net cost is the return loss, less the fees saved against the typical fund."""
        share = found["risky_share"]
        return {
            "fee": fee,
            "fee_loss": share * fee,
            "net_opportunity_cost": found["return_loss"] - share * (self.typical - fee),
        }
