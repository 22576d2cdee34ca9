"""Synthetic files in the layouts of the HFCS user database and of the ECB's data portal."""

import numpy as np
import pandas as pd

HELD = {"da1110": 0.7, "da1121": 0.1, "da1122": 0.2, "da1130": 0.8, "da1131": 0.3, "da1140": 0.2}
HELD |= {"da2101": 1} | {f"da210{digit}": 0.25 for digit in range(2, 10)}
DEBTS = {"dl1100": 0.3, "dl1200": 0.3}
ASSET_TOTALS = {"F2M": 90, "F3": 8, "F511": 12, "F52": 20, "F62": 30, "F51M": 45, "NUB": 35}
ASSET_TOTALS |= {"NUN": 300}
DEBT_TOTALS = {"F4B": 14, "F4": 20}
"""In millions of euros, in the first quarter."""
QUARTERS = pd.period_range("2016Q1", "2022Q4", freq="Q")


def growth(quarter):
    return 1.01 ** QUARTERS.get_loc(quarter)


def derived(year, households=240):
    """The files D1 to D5, stacked, for two countries whose households have the same numbers."""
    random, rows = np.random.default_rng(year), 2 * households
    frame = pd.DataFrame({"sa0100": np.repeat(["ES", "PT"], households)})
    frame["sa0010"] = np.tile(np.arange(1, households + 1), 2)
    frame["hw0010"] = random.uniform(5, 20, rows)
    frame["dhageh1"] = random.integers(20, 86, rows)
    frame["dheduh1"] = random.choice([1, 2, 3, 5], rows)
    frame["dhemph1"] = random.integers(1, 6, rows)
    frame["di2000"] = random.lognormal(10, 0.6, rows)
    means = random.normal(9.5, 0.8, rows)
    for name, part in (HELD | DEBTS).items():
        amount = random.lognormal(means + 2 * (name == "da1110") - (name in DEBTS), 0.6)
        frame[name] = np.where(random.random(rows) < part, amount, np.nan)
    frame = pd.concat([frame.assign(im0100=number) for number in range(1, 6)], ignore_index=True)
    frame["da2101"] *= random.lognormal(0, 0.1, len(frame))
    frame["dl1000"] = frame[list(DEBTS)].sum(axis=1, min_count=1)
    frame["da1120"] = frame[["da1121", "da1122"]].sum(axis=1, min_count=1)
    frame["di1412"] = 0.03 * frame["dl1000"]
    frame["dn3001"] = frame[list(HELD)].sum(axis=1) - frame["dl1000"].fillna(0)
    return frame.assign(id=frame["sa0100"] + frame["sa0010"].astype(str))


def replicates(frame, count=30):
    """The file W, in which a household that was not drawn has an empty cell."""
    first = frame.query("im0100 == 1")
    draws = np.random.default_rng(1).poisson(1, (count, len(first)))
    weights = {
        f"wr{number:04}": first["hw0010"] * np.where(times, times, np.nan)
        for number, times in enumerate(draws, 1)
    }
    return first[["id", "sa0100", "sa0010"]].assign(**weights)


def write_wave(folder, year, suffix="dta"):
    frame = derived(year)
    files = {f"d{number}": rows for number, rows in frame.groupby("im0100")}
    (folder := folder / "hfcs" / str(year)).mkdir(parents=True)
    for name, rows in (files | {"w": replicates(frame), "h1": frame[["id"]]}).items():
        if suffix == "dta":
            rows.to_stata(folder / f"{name}.dta", write_index=False)
        else:
            rows.rename(columns=str.upper).to_csv(folder / f"{name}.csv", index=False)
    return frame


def ecb_csv(series):
    """The portal's long layout, for series given by their keys and first values in millions."""
    rows = [
        (key, "Q", f"{quarter.year}-Q{quarter.quarter}", first * growth(quarter), "A", 6)
        for key, first in series.items()
        for quarter in QUARTERS
    ]
    names = ["KEY", "FREQ", "TIME_PERIOD", "OBS_VALUE", "OBS_STATUS", "UNIT_MULT"]
    return pd.DataFrame(rows, columns=names).to_csv(index=False)


def distributional_accounts():
    totals = {f"A.LE.{code}": value for code, value in ASSET_TOTALS.items()}
    totals |= {"L.LE.F4B": -DEBT_TOTALS["F4B"], "L.LE.F_NNA": -DEBT_TOTALS["F4"], "A.LE.F_NNA": 540}
    return ecb_csv(
        {
            f"DWA.Q.ES.S14.{item}.{group}.S.N": value * part
            for item, value in totals.items()
            for group, part in {"_Z.EUR": 1, "D10.EUR": 0.5, "_Z.EUR_R_NH": 0.01}.items()
        }
    )
