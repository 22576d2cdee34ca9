"""Estimates and standard errors against R's survey, laeken and mitools, which run figures.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable

import fractile
from support.bench import Bench
from support.r import run_r
from support.replicates import DECLARED, FAY, as_columns, multiples

pytestmark = [
    pytest.mark.xdist_group("tabulation_r"),
    pytest.mark.filterwarnings("ignore:.*(is empty in|infinite|single cluster|some replicates)"),
]

STATISTICS = [
    *("count", "total", "share", "mean", "ratio", "sd", "p10", "median", "p90"),
    *("top10", "bottom50", "gini", "theil", "palma", "poverty60"),
]
DIFFERENTIATED = ["top10", "bottom50", "gini", "theil", "palma", "poverty60"]
LINEARISED = {
    "strata and clusters": {"strata": "stratum", "cluster": "psu"},
    "strata": {"strata": "stratum"},
    "clusters": {"cluster": "cluster"},
    "relative": {"weights": "relative"},
    "counts": {"weights": "counts"},
}
SUPPLIED = ["bootstrap", "BRR", "Fay", "SDR"]
"""R makes the other replicates itself."""

SAME = 1e-9
"""The relative tolerance where the definitions are the same."""
NUMERICAL = 1e-7
"""For an error that R finds by numerical differentiation."""
CURVATURE = 0.005
"""For a jackknife's poverty rate: R scales each replicate's median by its own total weight."""
FREEDOM = 0.02
"""For JK1's quantiles in a group that some clusters lack, which R's t then leaves out."""


class Sample:
    """Rows as figures.R takes them, with each cluster's stratum."""

    def __init__(self, rows, strata):
        psu = np.arange(len(strata)) - strata.searchsorted(strata)
        self.rows = rows.assign(stratum=strata[rows.cluster], psu=psu[rows.cluster])
        self.rows = self.rows.assign(base=rows.get("first_weight", rows.w))
        self.strata = strata

    def changed(self, **columns):
        return Sample(self.rows.assign(**columns), self.strata)

    def multiples(self, kind):
        return multiples(kind, self.strata, np.random.default_rng(0))

    def replicates(self, kind):
        return as_columns(self.multiples(kind)[self.rows.cluster] * self.rows[["base"]].to_numpy())

    def tabulate(self, design):
        rows, replicated = self.rows, design in DECLARED
        rows = rows.join(self.replicates(design)) if replicated else rows
        found = fractile.tabulate(
            rows.assign(w=rows.w / rows.implicate.max()),
            ["x", "x / z"],
            by="group",
            weight="w",
            statistics=STATISTICS,
            where=None if rows.inside.all() else "inside",
            implicate="implicate",
            replicate_weights="wr*" if replicated else (),
            survey=(LINEARISED | DECLARED)[design],
        )
        return found[(found.variable == "x") | (found.statistic == "ratio")]


def ask_r(samples, cases):
    """By sample, design, group and statistic."""
    frames = {name: sample.rows for name, sample in samples.items()}
    for name, design in cases:
        if design in SUPPLIED:
            frames[f"{name}_{design}"] = as_columns(samples[name].multiples(design))
    program = Path(__file__).with_name("figures.R").read_text()
    found = run_r(program, cases=pd.DataFrame(cases, columns=["rows", "design"]), **frames)
    return found.set_index(["rows", "design", "group", "statistic"]).sort_index()


def tolerance_of_error(design, group, statistic):
    if design in LINEARISED:
        return NUMERICAL if statistic in DIFFERENTIATED else SAME
    if design in ("JK1", "JKn") and statistic == "poverty60":
        return CURVATURE
    if design == "JK1" and group == "rural" and statistic in ("p10", "median", "p90"):
        return FREEDOM
    return SAME


def assert_agree(found, expected, design, without_error=()):
    expected = expected.drop("next40", level="statistic")
    found = found.set_index(["group", "statistic"]).sort_index()
    assert list(found.index) == list(expected.index)
    for key, own in expected.iterrows():
        tolerance = tolerance_of_error(design, *key)
        undefined = key[1] == "theil" and np.isnan(own.value)
        assert found.value[key] == pytest.approx(own.value, rel=SAME, nan_ok=undefined), key
        if key[1] not in without_error:
            error = pytest.approx(own.stderr, rel=tolerance, nan_ok=undefined)
            assert found.stderr[key] == error, key


def synthetic_sample(clusters, households=601):
    """``clusters`` is their number in each stratum. The rural group is absent from a few."""
    random = np.random.default_rng(1)
    strata = np.repeat(np.arange(len(clusters)), clusters)
    cluster = random.integers(len(strata), size=households)
    level = 0.4 * random.normal(size=len(strata)) + strata / len(clusters)
    x = np.exp(level[cluster] + 0.7 * random.normal(size=households))
    rows = {
        "x": x * (random.random(households) > 0.02),
        "z": x**0.5 * random.lognormal(size=households),
        "w": random.uniform(20, 60, households) * (1 + strata[cluster] % 3),
        "group": np.where((random.random(households) < 0.5) & (cluster % 9 > 0), "rural", "urban"),
        "inside": random.random(households) < 0.8,
        "implicate": 1,
        "cluster": cluster,
    }
    return Sample(pd.DataFrame(rows), strata)


SYNTHETIC = {
    "uneven": (UNEVEN := synthetic_sample([2, 3, 4, 5, 2, 3, 6, 4])),
    "paired": synthetic_sample([2] * 15),
    "lonely": synthetic_sample([1, 3, 4, 1, 5, 2, 6]),
    # In three groups of 161, no cut falls between two households, where a share has no derivative.
    "equal": UNEVEN.changed(
        w=4.0, group=np.resize(list("abc"), 601), inside=np.arange(601) < 3 * 161
    ),
    "whole": UNEVEN.changed(group="all", inside=True),
}
SYNTHETIC_CASES = [
    *(("uneven", design) for design in ("strata and clusters", "strata", "clusters", "relative")),
    *(("uneven", design) for design in ("bootstrap", "JK1", "JKn", "SDR")),
    *(("paired", design) for design in ("BRR", "Fay")),
    ("lonely", "strata and clusters"),
    ("equal", "counts"),
    *(("whole", design) for design in ("strata and clusters", "bootstrap", "JKn")),
]


@pytest.fixture(scope="module")
def synthetic_in_r():
    return ask_r(SYNTHETIC, SYNTHETIC_CASES)


@pytest.mark.parametrize(("name", "design"), SYNTHETIC_CASES)
def test_a_synthetic_stratified_clustered_sample_has_rs_figures(synthetic_in_r, name, design):
    assert_agree(SYNTHETIC[name].tabulate(design), synthetic_in_r.loc[name, design], design)


SCF = "scf/scfp2022s.zip"
SCF_CASES = [
    *(("wealth", design) for design in ("relative", "strata and clusters", *DECLARED)),
    *(("young", design) for design in ("relative", "bootstrap")),
]


@pytest.fixture(scope="module")
def scf(data):
    """The SCF of 2022: net worth by education, the assets of the young, and everyone's net worth.

    The Federal Reserve's replicate files are not among the real data, and the public file has no
    strata or clusters. So households are dealt at random into 7 pseudo-strata of two clusters each,
    and the replicates are made from those. The errors are therefore not the survey's true ones.
    """
    columns = ["yy1", "y1", "wgt", "networth", "asset", "income", "edcl", "age"]
    file = pd.read_stata(data / SCF, columns=columns).astype(float)
    household = pd.factorize(file.yy1)[0]
    rows = {
        "household_id": file.yy1.astype(int),
        "x": file.networth,
        "z": file.income,
        "w": 5 * file.wgt,
        "group": np.where(file.edcl == 4, "college", "other"),
        "inside": True,
        "implicate": (file.y1 % 10).astype(int),
        "cluster": np.random.default_rng(2022).integers(14, size=household.max() + 1)[household],
    }
    wealth = Sample(pd.DataFrame(rows), np.arange(14) // 2)
    # A household's weight differs between implicates, but a warehouse has one set of replicates.
    stored = wealth.changed(first_weight=wealth.rows.groupby("household_id").w.transform("first"))
    return {
        "wealth": wealth,
        "stored": stored,
        "young": wealth.changed(x=file.asset, inside=file.age < 28, group="all"),
        "everyone": stored.changed(group="all"),
    }


@pytest.fixture(scope="module")
def scf_in_r(scf):
    return ask_r(scf, [*SCF_CASES, ("stored", "Fay"), ("everyone", "Fay")])


@pytest.mark.parametrize(("name", "design"), SCF_CASES)
def test_the_scfs_five_implicates_combine_as_in_mitools(scf, scf_in_r, name, design):
    # R would take minutes to differentiate by every household's weight, except for the young.
    skipped = DIFFERENTIATED if (name, design) == ("wealth", "relative") else ()
    assert_agree(scf[name].tabulate(design), scf_in_r.loc[name, design], design, skipped)


PROJECT = """
[[source]]
reader = "scf"
dollar_year = 2022
path = "scfp2022s.zip"

[[source]]
table = "replicate_weights"
path = "replicates_{{year}}.parquet"

[survey]
replicates = "fay"
fay = {fay}

[rank]
percentiles = [50, 90]

[[tabulation]]
name = "by_college"
of = ["net_worth", "net_worth / income"]
by = [{{ column = "if(education = 'college', 'college', 'other')", name = "college" }}]
statistics = {statistics}
"""


@pytest.fixture(scope="module")
def warehouse(data, scf, tmp_path_factory):
    bench, sample = Bench(tmp_path_factory.mktemp("scf")), scf["stored"]
    (bench.folder / "scfp2022s.zip").symlink_to(data / SCF)
    supplied = sample.rows[["household_id"]].join(sample.replicates("Fay"))
    supplied[sample.rows.implicate == 1].to_parquet(bench.folder / "replicates_2022.parquet")
    (bench.folder / "fractile.toml").write_text(PROJECT.format(fay=FAY, statistics=STATISTICS))
    bench.run_project(bench.folder / "fractile.toml", "rank", "by_college")
    return bench


def test_a_declared_tabulation_of_the_scf_has_rs_figures(warehouse, scf_in_r):
    found = pa.table(DeltaTable(f"{warehouse.location}/by_college").scan()).to_pandas()
    found = found[(found.variable == "net_worth") | (found.statistic == "ratio")]
    expected = scf_in_r.loc["stored", "Fay"]
    assert_agree(found.rename(columns={"college": "group"}), expected, "Fay")


def test_the_errors_of_ranks_shares_gini_mean_and_median_are_rs(warehouse, scf_in_r):
    expected = scf_in_r.loc["everyone", "Fay", "all"].stderr
    shares = warehouse.get("bracket_wealth").sort_values("lower_rank").share_stderr
    assert list(shares) == pytest.approx(list(expected[["bottom50", "next40", "top10"]]), rel=SAME)
    found = warehouse.get("inequality").set_index("variable").loc["net_worth"]
    for statistic in ("gini", "mean", "median"):
        assert found[f"{statistic}_stderr"] == pytest.approx(expected[statistic], rel=SAME)
