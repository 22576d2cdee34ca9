"""Replicate weights of each kind, made as a survey's publisher would make them."""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

FAY = 0.3
DECLARED = {
    "bootstrap": {"replicates": "bootstrap"},
    "JK1": {"replicates": "jackknife"},
    "JKn": {"replicates": "jackknife"},
    "BRR": {"replicates": "brr"},
    "Fay": {"replicates": "fay", "fay": FAY},
    "SDR": {"replicates": "sdr"},
}
"""What ``[survey]`` says of each kind."""


def multiples(kind, stratum, random, draws=16):
    """Clusters by replicates, given each cluster's stratum, in order and numbered from 0.

    BRR and Fay need two clusters in each stratum. JK1 and SDR take no notice of strata.
    """
    count, sizes = len(stratum), np.bincount(stratum)
    if kind == "bootstrap":  # Rao and Wu's, which draws one cluster fewer than a stratum has.
        drawn = [random.multinomial(n - 1, np.full(n, 1 / n), draws).T * n / (n - 1) for n in sizes]
        return np.vstack(drawn)
    if kind == "JK1":
        return (1 - np.eye(count)) * count / (count - 1)
    if kind == "JKn":
        raised = (sizes / (sizes - 1))[stratum]
        return np.where(stratum[:, None] == stratum, raised, 1) * (1 - np.eye(count))
    signs = hadamard(2 ** len(sizes).bit_length())[1:]
    if kind == "SDR":
        order = np.arange(count)
        return 1 + (signs[order % len(signs)] - signs[(order + 1) % len(signs)]) / 2**1.5
    assert (sizes == 2).all()
    side = np.resize([1, -1], count)[:, None]
    return 1 + {"BRR": 1, "Fay": 1 - FAY}[kind] * side * signs[stratum]


def as_columns(weights, prefix="wr"):
    return pd.DataFrame(weights, copy=False).rename(columns=lambda at: f"{prefix}{at + 1}")
