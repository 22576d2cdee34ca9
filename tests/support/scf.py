"""Synthetic files in the layouts that the Survey of Consumer Finances' codebooks describe."""

import pandas as pd

from fractile.inputs.readers.scf_answers import layout_of

COUPLE = {
    19: 62,
    5906: 1,
    6106: 5,
    # The head's pension of 1,000 a month, half of which would pass on; and an account plan.
    5315: 1,
    5318: 1000,
    5319: 4,
    5322: 5000,
    6461: 5,
    5323: 2,
    5326: 700,
    5327: 4,
    6466: 3,
    # The spouse expects 3,000 a year from 66, 250 a quarter from 70, and a lump sum.
    5603: 1,
    5606: 2,
    5607: 66,
    5608: 3000,
    5609: 6,
    5611: 3,
    5614: 2,
    5615: 70,
    5616: 250,
    5617: 5,
    5619: 1,
    5622: 2,
    5623: 65,
    5624: 9000,
    5625: 8,
    # The spouse earns 20 an hour, and has been in a traditional plan for 12 years.
    4710: 40,
    4711: 50,
    4712: 20,
    4713: 18,
    11300: 5,
    11301: 1,
    11302: 12,
    4112: 500,
    4113: 2,
    11000: 1,
    11001: 2,
    11002: 5,
    6580: 600,
    4003: 100_000,
    4005: 20_000,
    4010: 300,
    3932: 400,
    # An S corporation that owes them 50, a partnership with no basis, and passive stakes.
    3119: 3,
    3129: 9000,
    3130: 2000,
    3124: 50,
    3219: 1,
    3229: 500,
    3230: -1,
    3420: 70,
    3421: 30,
    3452: 8,
    3453: 4,
    6551: 1000,
    6553: 3000,
    6555: 3,
    6556: 2500,
    6559: 60,
    6563: 1,
    6587: 800,
    6591: 2,
    1310: 5000,
    1703: 42,
    1705: 5000,
    1706: 80_000,
    1729: 1,
    1803: 21,
    1805: 10_000,
    1806: 7,
}


def full_file(wave, cases, answers):
    """A full file for these case ids, with the same answers in every row."""
    numbers = dict.fromkeys(sorted(layout_of(wave).variables), 0) | {42001: 1000} | answers
    case = "X1" if wave == 1989 else "Y1"
    return pd.DataFrame({case: cases} | {f"X{n}": float(value) for n, value in numbers.items()})
