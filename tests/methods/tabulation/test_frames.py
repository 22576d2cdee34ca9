"""A Spark frame has the answers of a pandas frame, however its rows are spread."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from chispa import assert_approx_df_equality

import fractile
from support.replicates import as_columns, multiples

pytestmark = [
    pytest.mark.spark,
    pytest.mark.xdist_group("frames"),
    pytest.mark.filterwarnings("ignore:.*(empty|missing|too few|undefined)"),
]

ODD, QUOTED = "net `worth`.in €", "`net ``worth``.in €`"
STATISTICS = [
    *("count", "total", "share", "mean", "ratio", "sd", "median", "p90"),
    *("top10", "bottom50", "gini", "theil", "palma", "poverty60"),
]
REPLICATES = [f"rep.{number}" for number in range(1, 9)]
SCHEMA = ", ".join(
    [
        f"year int, {QUOTED} double, income decimal(12, 2), region string, owner boolean",
        "visit date, `the weight` double, stratum string, psu int, implicate tinyint",
        *(f"`{name}` double" for name in REPLICATES),
    ]
)
SAMPLE = {"weight": "the weight", "implicate": "implicate", "statistics": STATISTICS}
QUESTIONS = {
    "clusters": {
        "of": [ODD, "income / (1 + psu)"],
        "by": ["year", "region", "income:p50"],
        "survey": {"strata": "stratum", "cluster": "psu"},
        **SAMPLE,
    },
    "replicates": {
        "of": [ODD, "income / (1 + psu)"],
        "by": ["owner", "visit"],
        "where": "income > 0.25 AND visit IS DISTINCT FROM DATE '2020-03-03'",
        "replicate_weights": "rep.*",
        "survey": {"replicates": "fay"},
        **SAMPLE,
    },
    "weights": {"of": "income", "by": "region", "weight": "the weight"},
    "registry": {"of": ["owner", ODD], "statistics": ["mean", "p90"]},
}
LAYOUTS = {
    "1 partition": lambda frame: frame.coalesce(1),
    "3 partitions, sorted by value": lambda frame: frame.repartitionByRange(
        3, QUOTED
    ).sortWithinPartitions(QUOTED),
    "17 partitions, most of them empty": lambda frame: frame.repartition(17, "stratum"),
}


@pytest.fixture(scope="module")
def rows():
    """Two implicates of a synthetic sample, with ties, gaps and weights of zero."""
    random, count = np.random.default_rng(0), 800
    cluster = random.integers(14, size=count)
    weight = random.uniform(5, 50, count) * (random.random(count) > 0.02)
    shared = {
        "year": random.choice([2019, 2022], count),
        ODD: np.nan,
        "income": [Decimal(int(each)) / 4 for each in 20 * random.lognormal(size=count)],
        "region": random.choice(np.array(["north", "søndre", None]), count),
        "owner": random.choice(np.array([True, False, None]), count),
        "visit": random.choice(np.array([date(2020, 2, 29), date(2020, 3, 3), None]), count),
        "the weight": weight,
        "stratum": [f"s{each // 2}" for each in cluster],
        "psu": cluster % 2,
        "implicate": 0,
    }
    replicates = multiples("Fay", np.arange(14) // 2, random)[cluster] * weight[:, None]
    once = pd.DataFrame(shared).join(as_columns(replicates, "rep."))
    twice = pd.concat([once.assign(implicate=number) for number in (1, 2)], ignore_index=True)
    values = random.lognormal(3, 1, len(twice)).round()
    return twice.assign(**{ODD: np.where(random.random(len(twice)) < 0.03, np.nan, values)})


@pytest.fixture(scope="module")
def spark(cluster):
    return cluster.delta_session()


@pytest.fixture(scope="module")
def frame(spark, rows):
    return spark.createDataFrame(rows.astype(object).to_numpy().tolist(), SCHEMA)


def comparable(spark, table, sizes):
    """With each figure as a part of its size, since chispa's tolerance is absolute."""
    labels = table.drop(columns=["value", "stderr"]).map(repr).agg(" ".join, axis=1)
    scaled = {"row": labels, "value": table.value / sizes, "stderr": table.stderr / sizes}
    return spark.createDataFrame(pd.DataFrame(scaled)).coalesce(1)


def cached(spark):
    tables = spark._jsparkSession.sharedState().cacheManager()
    return tables.isEmpty(), set(spark.sparkContext._jsc.getPersistentRDDs())


@pytest.mark.parametrize(
    ("question", "layout"),
    [
        *(("clusters", layout) for layout in LAYOUTS),
        ("replicates", "3 partitions, sorted by value"),
        ("weights", "1 partition"),
        ("registry", "3 partitions, sorted by value"),
    ],
)
def test_spark_has_the_answers_of_pandas_and_keeps_nothing(spark, frame, rows, question, layout):
    before, expected = cached(spark), fractile.tabulate(rows, **QUESTIONS[question])
    found = fractile.tabulate(LAYOUTS[layout](frame), **QUESTIONS[question])
    assert cached(spark) == before
    assert expected.stderr.notna().mean() > 0.9
    assert found.dtypes.to_dict() == expected.dtypes.to_dict()
    assert found.attrs["notes"] == expected.attrs["notes"]
    sizes = expected.value.abs().clip(lower=1).fillna(1)
    both = (comparable(spark, table, sizes) for table in (found, expected))
    assert_approx_df_equality(*both, 1e-10, allow_nan_equality=True)


def test_a_refusal_on_an_executor_leaves_the_session_running_with_nothing_cached(spark):
    frame = spark.range(0, 9, 1, 1).selectExpr("id AS x", "if(id = 4, double('nan'), 2) AS w")
    before = cached(spark)
    with pytest.raises(fractile.FractileError, match="The weight is missing"):
        fractile.tabulate(frame, "x", weight="w")
    assert cached(spark) == before
    assert frame.count() == 9
