"""A stratified, clustered sample with implicates, and replicate weights of every kind for it."""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

KEY = ["year", "household_id"]
DESIGN = {"strata": "stratum", "cluster": "psu"}

R_REPLICATES = """
replicated <- function(rows, weights, kind) {
  weights <- as.matrix(weights)
  design <- function(...) svrepdesign(
    data = rows, weights = rows$weight, repweights = weights, combined.weights = TRUE, ...)
  suppressWarnings(switch(kind,
    bootstrap = design(type = "bootstrap"),
    jackknife = design(type = "JK1", scale = 1 - 1 / ncol(weights)),
    stratified = design(type = "JKn", scale = 1, rscales = rep(1 / 2, ncol(weights))),
    paired = design(type = "other", scale = 1, rscales = rep(1, ncol(weights))),
    brr = design(type = "BRR"),
    fay = design(type = "Fay", rho = 0.7),
    sdr = design(type = "successive-difference", mse = TRUE)))
}
columns_of <- function(supplied, rows) {
  at <- match(paste(rows$year, rows$household_id), paste(supplied$year, supplied$household_id))
  found <- supplied[at, grep("^w[0-9]", names(supplied))]
  found[, colSums(!is.na(found)) > 0]
}
"""
"""R's design for each of `KINDS`, and the columns of `replicate_rows` that some rows have."""

KINDS = ["bootstrap", "jackknife", "stratified", "paired", "brr", "fay", "sdr"]


def clustered_sample(year, clusters=(2,) * 12, size=20, implicates=3, seed=None):
    """``clusters`` is their number in each stratum. Those of each are numbered from 0."""
    random = np.random.default_rng(year if seed is None else seed)
    stratum = np.repeat(np.arange(len(clusters)), clusters)
    psu = np.concatenate([np.arange(count) for count in clusters])
    cluster = np.repeat(np.arange(len(psu)), size)
    count = len(cluster)

    def correlated(spread):
        return spread * random.normal(size=len(psu))[cluster] + random.normal(size=count)

    score = correlated(0.5) + stratum[cluster] / len(clusters)
    rows = pd.DataFrame(
        {
            "year": year,
            "household_id": [f"h{number:05}" for number in range(count)],
            "stratum": [f"s{each:02}" for each in stratum[cluster]],
            "psu": psu[cluster].astype(float),
            "weight": random.uniform(50, 150, count) * (1 + stratum[cluster] % 3),
            "region": np.where(correlated(1) > 0, "north", "south"),
            "x": correlated(1),
        }
    )
    outcome = score + 0.5 * rows.x + correlated(1)
    copies = [
        rows.assign(
            implicate=number + 1,
            weight=rows.weight / implicates,
            cash=np.exp(score + 0.2 * random.normal(size=count)),
            y=outcome + 0.5 * random.normal(size=count),
        )
        for number in range(implicates)
    ]
    return pd.concat(copies, ignore_index=True)


def multiples(rows, kind):
    """Households by replicates, for strata of two clusters."""
    stratum, psu = pd.factorize(rows.stratum)[0], rows.psu.to_numpy(int)
    strata, side = stratum.max() + 1, 2 * psu[:, None] - 1
    dropped = (2 * stratum + psu)[:, None] == np.arange(2 * strata)
    if kind == "jackknife":
        return ~dropped * 2 * strata / (2 * strata - 1)
    if kind in ("stratified", "paired"):
        both = np.where(stratum[:, None] == np.arange(2 * strata) // 2, 2.0 * ~dropped, 1)
        return both if kind == "stratified" else both[:, ::2]
    if kind == "bootstrap":
        chances = np.full(2 * strata, 1 / (2 * strata))
        return np.random.default_rng(0).multinomial(2 * strata, chances, 30).T[2 * stratum + psu]
    signs = hadamard(16)[1:]
    if kind == "sdr":
        order = np.arange(len(rows))
        return 1 + (signs[order % 15] - signs[(order + 1) % 15]) / 2**1.5
    return 1 + {"brr": 1.0, "fay": 0.3}[kind] * side * signs[stratum]


def replicate_rows(sample, kind):
    """One year's rows of ``replicate_weights``."""
    rows = sample[sample.implicate == 1].reset_index(drop=True)
    weights = multiples(rows, kind) * (rows.weight.to_numpy() * sample.implicate.max())[:, None]
    return rows[KEY].join(pd.DataFrame(weights).rename(columns=lambda at: f"w{at + 1}"))
