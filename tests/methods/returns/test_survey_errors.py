"""The regressions' errors in a survey, against R's svyglm and mitools."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fractile.methods.returns import survey_errors
from fractile.numerics.stats.regression import CrossProducts, replicate_shifts
from support.bench import Bench
from support.clustered import DESIGN, KEY, KINDS, R_REPLICATES, clustered_sample, replicate_rows
from support.portfolios import RANK, ranked
from support.r import run_r

TERMS = ["x", "P0-P25", "P75-P100"]

# Each case is a regression on some years. `variance` gives one implicate's, and `pool` is Rubin's.
R_PROGRAM = """
sample$bracket <- relevel(factor(sample$bracket), "P25-P50")
terms <- c("x", "bracketP0-P25", "bracketP75-P100")
model <- function(rows, within = FALSE) {
  effects <- if (within) "+ paste(year, pair)" else if (var(rows$year)) "+ factor(year)" else ""
  as.formula(paste("y ~ x + bracket", effects))
}
glm_of <- function(design, within = FALSE) {
  fit <- suppressWarnings(svyglm(model(design$variables, within), design))
  list(coef(fit)[terms], vcov(fit)[terms, terms])
}
clusters <- function(rows, strata = paste(rows$year, rows$stratum), ids = rows$psu, ...)
  svydesign(ids = data.frame(ids), strata = strata, weights = rows$weight, data = rows,
            nest = TRUE, ...)
supplied_for <- function(rows, kind) replicated(rows, columns_of(supplied, rows), kind)
pool <- function(name, years, fit) {
  rows <- sample[sample$year %in% years, ]
  several <- rows$year %in% rows$year[rows$implicate > 1]
  rows$weight <- rows$weight * ifelse(several, 3, 1)
  fits <- lapply(1:3, function(m) fit(rows[rows$implicate == m | !several, ]))
  pooled <- MIcombine(lapply(fits, `[[`, 1), lapply(fits, `[[`, 2))
  data.frame(name, estimate = coef(pooled), stderr = sqrt(diag(vcov(pooled))))
}
"""


def wave(year, **options):
    rows = clustered_sample(year, **{"size": 10} | options)
    number = rows.household_id.str[1:].astype(int)
    # Groups cut across clusters, and one cluster has no row in any regression.
    return rows.assign(pair=(number % 17).astype(str), y=rows.y.where(number >= 10))


def regressions(bench, waves, cases, survey, follow=False):
    """``cases`` has each regression's years. One whose name ends in "within" absorbs groups."""
    rows = pd.concat(waves, ignore_index=True)
    for name, years in cases.items():
        rows[f"in_{name}"] = np.where(rows.year.isin(years), 1.0, np.nan)
    cuts = {"percentiles": [25, 50, 75], "follow_households": follow}
    ranked(bench, {"households": rows}, RANK | cuts)
    return rerun(bench, cases, survey)


def rerun(bench, cases, survey):
    listed = [
        {"name": name, "outcome": "y", "controls": ["x"], "sample": f"in_{name}"}
        | ({"within": "pair"} if name.endswith("within") else {})
        for name in cases
    ]
    bench.run("returns", returns={"regressions": listed}, survey=survey)
    return bench.get("return_regressions").set_index(["regression", "term"]).sort_index()


def with_brackets(bench, waves):
    brackets = bench.get("household_returns")[[*KEY, "implicate", "bracket"]]
    return pd.concat(waves).merge(brackets)


def from_r(bench, waves, supplied, cases):
    program = f"{R_REPLICATES}{R_PROGRAM}result <- rbind({cases})"
    return run_r(program, sample=with_brackets(bench, waves), supplied=supplied).set_index("name")


def assert_agree(found, expected, name):
    columns = ["estimate", "stderr"]
    assert_allclose(found.loc[name].loc[TERMS, columns], expected.loc[name, columns], rtol=1e-8)


def said(bench, text):
    return any(text in note for note in bench.notes)


SEPARATE = {kind: [year] for year, kind in enumerate(KINDS, 2001)} | {
    "clusters": [2010, 2011],
    "clusters_within": [2010, 2011],
    "strata": [2012],
    "whole": [2013],
    "brr_within": [2005],
    "mixed": [2006, 2010, 2014],
}


@pytest.fixture(scope="module")
def separate(tmp_path_factory):
    """Independent samples, of which 2011 and 2014 have no implicates."""
    bench = Bench(tmp_path_factory.mktemp("separate"))
    waves = [wave(year) for year in range(2001, 2008)]
    bench.put("replicate_weights", supplied := pd.concat(map(replicate_rows, waves, KINDS)))
    whole = wave(2013)
    waves += [
        wave(2010, clusters=(2, 3, 4, 5)),
        wave(2011, implicates=1),
        wave(2012),
        whole.assign(weight=whole.weight.mask(whole.stratum < "s03", 1 / 3)),
        wave(2014, implicates=1).assign(weight=1.0),
    ]
    years = {2010: DESIGN, 2011: DESIGN, 2012: {"strata": "stratum"}, 2013: DESIGN}
    found = regressions(bench, waves, SEPARATE, {"years": years})
    cases = [
        f'pool("{kind}", {year}, function(rows) glm_of(supplied_for(rows, "{kind}")))'
        for year, kind in enumerate(KINDS, 2001)
    ]
    others = """
    pool("clusters", 2010:2011, function(rows) glm_of(clusters(rows))),
    pool("clusters_within", 2010:2011, function(rows) glm_of(clusters(rows), TRUE)),
    pool("strata", 2012, function(rows)
      glm_of(clusters(rows, ids = rows$household_id))),
    pool("whole", 2013, function(rows)
      glm_of(clusters(rows, fpc = ifelse(rows$stratum < "s03", 1, 1e-14)))),
    pool("brr_within", 2005, function(rows) glm_of(supplied_for(rows, "brr"), TRUE)),
    pool("mixed", c(2006, 2010, 2014), function(rows) {
      fay <- rows$year == 2006
      registry <- rows$year == 2014
      weights <- matrix(rows$weight, nrow(rows), 16)
      weights[fay, ] <- as.matrix(columns_of(supplied, rows[fay, ]))
      one <- glm_of(replicated(rows, weights, "fay"))
      other <- glm_of(clusters(rows, paste(rows$year, ifelse(registry, "", rows$stratum)),
        ifelse(registry, rows$household_id, rows$psu), fpc = ifelse(fay, 1, 1e-14)))
      list(one[[1]], one[[2]] + other[[2]])
    })"""
    return found, from_r(bench, waves, supplied, ", ".join([*cases, others]))


@pytest.mark.parametrize("name", SEPARATE)
def test_independent_samples_give_the_estimates_and_errors_of_r(separate, name):
    assert_agree(*separate, name)


def test_implicates_count_once_as_observations(separate):
    assert (separate[0].loc["brr"].observations == 230).all()
    assert separate[0].records["brr", "x"] == pytest.approx(230)


def test_followed_households_keep_their_clusters_and_replicates_over_the_years(bench, monkeypatch):
    waves = [wave(year, seed=1) for year in range(2000, 2004)]
    waves = [rows.assign(y=rows.y + np.sin(rows.year * rows.x)) for rows in waves]
    supplied = pd.concat(replicate_rows(rows, "fay") for rows in waves[2:])
    bench.put("replicate_weights", supplied)
    cases = {"clusters": [2000, 2001], "fay": [2002, 2003], "both": [2001, 2002]}
    survey = {"years": {2000: DESIGN, 2001: DESIGN}}
    found = regressions(bench, waves, cases, survey, follow=True)
    assert said(bench, "'both' has standard errors clustered by household, not those of the")
    plain = rerun(bench, ["both"], {"strata": "region"} | {"years": {2001: {}}})
    pd.testing.assert_frame_equal(found.loc["both"], plain.loc["both"])

    monkeypatch.setattr(survey_errors, "MOST_PRODUCTS", 0)
    large = rerun(bench, ["fay"], survey)
    assert said(bench, "from the replicates' totals of its scores")
    assert_allclose(large.loc["fay"].stderr, found.loc["fay"].stderr, rtol=0.03)

    both = """
    pool("clusters", 2000:2001, function(rows) glm_of(clusters(rows, rows$stratum))),
    pool("fay", 2002:2003, function(rows) glm_of(supplied_for(rows, "fay")))"""
    expected = from_r(bench, waves, supplied, both)
    assert_agree(found, expected, "clusters")
    assert_agree(found, expected, "fay")


def test_households_whose_ids_change_are_followed_within_their_strata(tmp_path):
    first, second = wave(2000, implicates=1), wave(2001, implicates=1)
    moved = second.assign(previous_id=second.household_id, household_id=second.household_id + "n")
    cases, survey = {"all": [2000, 2001]}, {"strata": "stratum"}
    same, linked = (
        regressions(Bench(tmp_path / name), [first, rows], cases, survey, follow=True)
        for name, rows in {"same": second, "linked": moved}.items()
    )
    pd.testing.assert_frame_equal(same, linked, rtol=1e-9)


def test_a_large_sample_keeps_its_design_unless_groups_cut_across_clusters(bench, monkeypatch):
    across, nested = wave(2000, implicates=1), wave(2001, implicates=1)
    nested["pair"] = nested.stratum + nested.psu.astype(str)
    cases = {"across_within": [2000], "nested_within": [2001]}
    small = regressions(bench, [across, nested], cases, DESIGN)
    monkeypatch.setattr(survey_errors, "ROWS_PER_SHARD", 100)
    large = rerun(bench, cases, DESIGN)
    assert said(bench, "'across_within' has standard errors clustered by pair, not those of")
    pd.testing.assert_frame_equal(large.loc["nested_within"], small.loc["nested_within"])
    plain = rerun(bench, cases, {})
    pd.testing.assert_frame_equal(large.loc["across_within"], plain.loc["across_within"])


def test_without_a_design_each_implicate_is_clustered_by_household(bench):
    waves = [wave(2000).assign(weight=1 / 3)]
    found = regressions(bench, waves, {"all": [2000]}, {}).loc["all", "x"]
    assert said(bench, "standard errors describe the model")
    fits = [
        smf.ols("y ~ x + bracket", rows).fit(cov_type="HC1")
        for _, rows in with_brackets(bench, waves).groupby("implicate")
    ]
    slopes, within = [fit.params.x for fit in fits], [fit.bse.x**2 for fit in fits]
    assert found.estimate == pytest.approx(np.mean(slopes))
    assert found.stderr**2 == pytest.approx(np.mean(within) + 4 / 3 * np.var(slopes, ddof=1))


def test_years_with_different_numbers_of_implicates_are_stacked_with_a_warning(bench):
    waves = [wave(2000), wave(2001, implicates=2)]
    found = regressions(bench, waves, {"all": [2000, 2001]}, DESIGN).loc["all", "x"]
    assert said(bench, "The years differ in their number of implicates")
    rows = with_brackets(bench, waves).dropna()
    fit = smf.wls("y ~ x + bracket + C(year)", rows, weights=rows.weight).fit(
        cov_type="cluster", cov_kwds={"groups": pd.factorize(rows.household_id)[0]}
    )
    assert [found.estimate, found.stderr] == pytest.approx([fit.params.x, fit.bse.x])


def test_a_lone_cluster_and_a_term_that_a_replicate_loses_are_reported(bench):
    lone, rare = wave(2000, clusters=(1, 3), implicates=1), wave(2001, implicates=1)
    rare["x"] = 1.0 * (rare.index // 10 == 5)
    bench.put("replicate_weights", replicate_rows(rare, "jackknife"))
    regressions(bench, [lone, rare], {"lone": [2000], "rare": [2001]}, {"years": {2000: DESIGN}})
    assert said(bench, "only one cluster or household was drawn")
    assert said(bench, "'rare': some replicates lack the households to estimate a term")


def test_a_replicate_that_lacks_the_reference_gives_no_dummy_another_meaning():
    random, group = np.random.default_rng(0), np.arange(30) % 3
    x = np.column_stack([np.ones(30), group == 1, group == 2, 1e6 * random.normal(size=30)])
    y, kept = random.normal(size=30), group > 0
    fit, both = CrossProducts.of(x, y).solve(), np.column_stack([x, y])[kept]
    shifts = replicate_shifts(fit, (both.T @ both)[None])[0]
    assert np.isnan(shifts[:3]).all()
    slope = np.linalg.lstsq(x[kept, 1:], y[kept], rcond=None)[0][-1]
    assert fit.coefficients[3] + shifts[3] == pytest.approx(slope, rel=1e-8)
