"""The errors of a wave's shares, for each way of sampling it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.methods.accounts import bootstrap, resampling
from fractile.numerics.stats.sampling import ClusterSample
from support.bench import Bench
from support.clustered import DESIGN, KINDS, R_REPLICATES, clustered_sample, replicate_rows
from support.r import run_r
from support.surveys import WEALTH_GROUPS, series_rows

YEARS = dict(enumerate(KINDS, 2001))
CLUSTERED = 2000
DRAWN = 4000
"""With this many replicates, chance moves a standard error by about 1%."""


def errors(bench, waves, replicates=DRAWN, **sections):
    rows = pd.concat(waves)
    quarters = pd.period_range(f"{rows.year.min()}Q4", f"{rows.year.max() + 1}Q1", freq="Q")
    bench.put("households", rows)
    bench.put("series", series_rows(pd.DataFrame({"cash": 1.0}, quarters)))
    accounts = {"replicates": replicates, "dimensions": {"region": {"column": "region"}}}
    bench.run("accounts", accounts=accounts, **sections)
    rows = bench.get("accounts_errors").query("dimension != 'top_wealth'")
    return rows.set_index(["year", "category"]).sort_index()


def said(bench, text):
    return any(text in note for note in bench.notes)


def effects(rows):
    """Each household's effect on the north's share, to the first order."""
    held, north = rows.weight * rows.cash, rows.region == "north"
    return (held * (north - held[north].sum() / held.sum()) / held.sum()).to_numpy()


@pytest.fixture(scope="module")
def waves():
    uneven = clustered_sample(CLUSTERED, (2, 3, 4, 5) * 3, size=50)
    return [uneven, *(clustered_sample(year, size=100) for year in YEARS)]


@pytest.fixture(scope="module")
def supplied(waves):
    return pd.concat(map(replicate_rows, waves[1:], KINDS))


@pytest.fixture(scope="module")
def found(tmp_path_factory, waves, supplied):
    """No kind of replicate is declared."""
    bench = Bench(tmp_path_factory.mktemp("kinds"))
    bench.put("replicate_weights", supplied)
    return errors(bench, waves, survey={"years": {CLUSTERED: DESIGN}})


@pytest.fixture(scope="module")
def in_r(waves, supplied):
    program = """
    shares <- function(w, rows) {
      o <- order(rows$cash)
      lorenz <- approx(c(0, cumsum(w[o])) / sum(w), c(0, cumsum((w * rows$cash)[o])),
                       c(0, 0.5, 0.9, 0.99, 1), rule = 2, ties = mean)$y
      c(diff(lorenz), sum((w * rows$cash)[rows$region == "north"])) / sum(w * rows$cash)
    }
    result <- do.call(rbind, lapply(split(sample, sample$year), function(wave) {
      wave$weight <- 3 * wave$weight
      each <- split(wave, wave$implicate)
      first <- each[[1]]
      kind <- kinds$kind[kinds$year == first$year[1]]
      if (length(kind)) {
        sampling <- SE(withReplicates(replicated(first, columns_of(supplied, first), kind), shares))
      } else {
        design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = first, nest = TRUE)
        sampling <- c(rep(NA, 4), SE(svyratio(~I(cash * (region == "north")), ~cash, design)))
      }
      between <- MIcombine(lapply(each, function(rows) shares(rows$weight, rows)),
                           rep(list(matrix(0, 5, 5)), 3))
      data.frame(year = first$year[1], sampling, imputation = sqrt(diag(vcov(between))),
                 category = c("bottom50", "next40", "next9", "top1", "north"))
    }))
    """
    kinds = pd.DataFrame({"year": list(YEARS), "kind": KINDS})
    sample = pd.concat(waves).drop(columns=["x", "y"])
    rows = run_r(R_REPLICATES + program, sample=sample, supplied=supplied, kinds=kinds)
    return rows.set_index(["year", "category"])


@pytest.mark.parametrize("year", YEARS, ids=KINDS)
def test_each_kind_of_replicate_gives_the_errors_of_r(found, in_r, year):
    ours, theirs = found.loc[year], in_r.loc[year]
    assert_allclose(ours.sampling_stderr["north"], theirs.sampling["north"], rtol=1e-9)
    assert_allclose(ours.imputation_stderr["north"], theirs.imputation["north"], rtol=1e-9)
    # R ranks each replicate exactly, where the job cuts bands.
    assert_allclose(ours.sampling_stderr[WEALTH_GROUPS], theirs.sampling[WEALTH_GROUPS], rtol=0.03)


def test_replicates_drawn_within_strata_give_the_linearised_error_of_r(found, in_r):
    at = CLUSTERED, "north"
    assert found.sampling_stderr[at] == pytest.approx(in_r.sampling[at], rel=0.04)


def test_a_small_step_of_a_cut_moves_households_at_the_cut_off():
    """Wealth equals rank, so the bottom half of N households holds N²/8."""
    edges = np.array([0, 30, 44, 49, 54, 70, 100.0])
    bands = np.stack([np.diff(edges), np.diff(edges**2) / 2], axis=1)[:, None].repeat(2, axis=1)
    bands[-1, :, 0] += [-0.2, 0.2]
    assert_allclose(bootstrap.recut(bands, [50])[0, :, 1], np.array([99.8, 100.2]) ** 2 / 8)


def test_only_a_bootstrap_is_cut_down_and_then_it_is_rescaled(bench):
    waves = [clustered_sample(year, implicates=1) for year in (2000, 2001)]
    weights = list(map(replicate_rows, waves, ["bootstrap", "jackknife"]))
    # Counts of draws beside the weights are no replicates.
    counts = (weights[0].filter(like="w") > 0).add_prefix("times_") * 2.0
    bench.put("replicate_weights", pd.concat([weights[0].join(counts), weights[1]]))
    survey = {"replicates": "bootstrap", "years": {2001: {"replicates": "jackknife"}}}
    found = errors(bench, waves, 10, survey=survey).sampling_stderr

    def shares(wave, rows):
        held = rows.filter(like="w").mul(wave.cash, axis=0)
        return held[wave.region == "north"].sum() / held.sum()

    drawn, dropped = map(shares, waves, weights)
    assert found[2000, "north"] == pytest.approx(drawn[:10].std())
    assert found[2001, "north"] == pytest.approx(np.sqrt(23 * dropped.var(ddof=0)))
    assert said(bench, "2000: the accounts use the first 10 of the 30 bootstrap replicates")


def test_weights_that_average_one_get_no_finite_population_correction(bench):
    wave = clustered_sample(2000, implicates=1)
    relative = wave.assign(weight=wave.weight / wave.weight.mean())
    small = errors(bench, [relative], 200).sampling_stderr
    assert said(bench, "many weights are below 1")
    declared = errors(bench, [relative], 200, survey={"weights": "relative"}).sampling_stderr
    assert not said(bench, "many weights are below 1")
    large = errors(bench, [wave.assign(weight=1e6 * wave.weight)], 200).sampling_stderr
    assert_allclose(small, large, rtol=1e-6)
    assert_allclose(declared, large, rtol=1e-6)


def test_households_drawn_one_by_one_have_the_centred_variance(bench):
    wave = clustered_sample(2000, implicates=1).assign(cash=1.0)
    # The north is sampled heavily, so that both the correction and the centring matter.
    wave["weight"] = np.where(wave.region == "north", 1.2, 3.0)
    waves = [wave, wave.assign(year=2001, stratum=wave.region, cash=wave.x.abs())]
    found = errors(bench, waves, survey={"years": {2001: {"strata": "stratum"}}}).sampling_stderr
    samples = [
        ClusterSample(np.zeros(len(wave), int), 1 - 1 / wave.weight.to_numpy()),
        ClusterSample(pd.factorize(wave.region)[0], np.ones(len(wave))),
    ]
    for rows, sample in zip(waves, samples, strict=True):
        variance = sample.centred(effects(rows)) @ effects(rows)
        assert found[rows.year[0], "north"] == pytest.approx(np.sqrt(variance), rel=0.035)


def test_a_stratum_taken_whole_has_no_error_and_a_lone_cluster_a_warning(bench):
    wave = clustered_sample(2000, (1, 6), implicates=1)
    lone = wave.stratum == "s00"
    wave["weight"] = np.where(lone, 2.0, 1.0)
    found = errors(bench, [wave], survey=DESIGN).sampling_stderr[2000, "north"]
    assert found == pytest.approx(abs(effects(wave)[lone].sum()), rel=0.03)
    assert said(bench, "in 1 of 2 strata only one cluster")


def test_a_full_registry_has_no_sampling_error_and_says_so(bench):
    found = errors(bench, [clustered_sample(2000, implicates=1).assign(weight=1.0)])
    assert (found.sampling_stderr == 0).all()
    assert said(bench, "full registry and has no sampling error")


def test_drawn_clusters_do_not_depend_on_row_order_buckets_or_rows_without_weight(tmp_path):
    wave = clustered_sample(2000, size=2)
    first = errors(Bench(tmp_path / "1", 1), [wave], 20, survey=DESIGN)
    unused = wave.assign(household_id="z" + wave.household_id, weight=0.0, psu=9.0)
    rows = pd.concat([wave, unused]).sample(frac=1, random_state=0)
    second = errors(Bench(tmp_path / "2", 32), [rows], 20, survey=DESIGN)
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_too_many_strata_are_refused(bench, monkeypatch):
    monkeypatch.setattr(resampling, "MOST_STRATA", 5)
    with pytest.raises(FractileError, match="at most 5 strata"):
        errors(bench, [clustered_sample(2000)], survey=DESIGN)
