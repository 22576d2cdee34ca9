"""What a year's standard errors rest on, as it is found from the settings and the weights."""

from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.methods.survey.design import IMPLICATE, REPLICATE, WEIGHT, Remarks, find_designs
from fractile.methods.survey.stored import stored_designs
from fractile.numerics.summaries import add
from fractile.project.survey import Survey
from support.clustered import DESIGN, clustered_sample, multiples, replicate_rows
from support.r import run_r

PAIRS = clustered_sample(2000, (2,) * 14, size=12, implicates=1)
UNEVEN = clustered_sample(2000, (2, 3, 4, 7) * 3, size=8, implicates=1)
KIND_OF = {
    "bootstrap": "bootstrap",
    "subbootstrap": "bootstrap",
    "JK1": "jackknife",
    "JKn": "jackknife",
    "JKn of pairs": "jackknife",
    "paired": "jackknife",
    "BRR": "brr",
    "Fay 0.3": "fay",
    "Fay 0.5": "fay",
    "sdr": "sdr",
}


class Pieces:
    """A frame as the rows of two tasks."""

    def __init__(self, rows, replicates):
        self.names = list(replicates)
        named = rows.rename(columns={"weight": WEIGHT, "implicate": IMPLICATE})
        self.rows = pa.Table.from_pandas(named.join(replicates.add_prefix(REPLICATE)))

    def columns(self, year):
        return self.rows.column_names

    def replicate_columns(self, year):
        return self.names

    def scan(self, kernel, columns, years):
        rows = self.rows.select(columns)
        return {None: reduce(add, (kernel(None, piece) for piece in (rows[:100], rows[100:])))}


def design_of(rows, replicates=None, /, **survey):
    """The design, and the warnings about it as one text."""
    remarks, warnings = Remarks(), []
    source = Pieces(rows, pd.DataFrame(index=rows.index) if replicates is None else replicates)
    design = find_designs(source, Survey(**survey), [None], remarks)[None]
    remarks.tell(lambda text: None, warnings.append)
    return design, " ".join(warnings)


def named(weights):
    return pd.DataFrame(weights).rename(columns=lambda at: f"w{at + 1}")


@pytest.fixture(scope="module")
def made():
    """By name: the sample, its replicate weights and R's scales."""
    program = """
    set.seed(1)
    design <- function(rows) svydesign(~psu, strata = ~stratum, weights = ~weight, data = rows,
                                       nest = TRUE)
    flat <- svydesign(~I(paste(stratum, psu)), weights = ~weight, data = pairs)
    all <- list(
      bootstrap = as.svrepdesign(flat, "bootstrap", replicates = 60),
      subbootstrap = as.svrepdesign(design(uneven), "subbootstrap", replicates = 60),
      JK1 = as.svrepdesign(flat, "JK1"),
      JKn = as.svrepdesign(design(uneven), "JKn"),
      "JKn of pairs" = as.svrepdesign(design(pairs), "JKn"),
      BRR = as.svrepdesign(design(pairs), "BRR"),
      "Fay 0.3" = as.svrepdesign(design(pairs), "Fay", fay.rho = 0.3),
      "Fay 0.5" = as.svrepdesign(design(pairs), "Fay", fay.rho = 0.5))
    result <- do.call(rbind, lapply(names(all), function(name) {
      weights <- weights(all[[name]], "analysis")
      data.frame(name, replicate = c(col(weights)), weight = c(weights),
                 scale = (all[[name]]$scale * all[[name]]$rscales)[c(col(weights))])
    }))
    """
    found = {}
    for name, rows in run_r(program, pairs=PAIRS, uneven=UNEVEN).groupby("name"):
        sample = UNEVEN if name in ("subbootstrap", "JKn") else PAIRS
        weights = rows.weight.to_numpy().reshape(-1, len(sample)).T
        found[name] = sample, weights, rows.groupby("replicate").scale.first().to_numpy()
    # R does not make these two.
    for name, scale in {"paired": 1, "sdr": 4 / 16}.items():
        weights = multiples(PAIRS, name) * PAIRS[["weight"]].to_numpy()
        found[name] = PAIRS, weights, np.full(weights.shape[1], scale)
    return found


def post_stratified(rows, weights):
    """Each replicate meets the main weights' total in each region."""
    frame = named(weights)
    totals = rows.groupby("region").weight.transform("sum")
    return rows, (frame / frame.groupby(rows.region).transform("sum")).mul(totals, axis=0)


def with_implicates(rows, weights):
    copies = [rows.assign(implicate=at + 1, weight=rows.weight / 5) for at in range(5)]
    return pd.concat(copies, ignore_index=True), named(np.tile(weights, (5, 1)))


def with_certain_households(rows, weights):
    certain = rows[:150].assign(weight=1.0)
    ones = np.ones((len(certain), weights.shape[1]))
    return pd.concat([rows, certain], ignore_index=True), named(np.vstack([weights, ones]))


def factors(rows, weights):
    return named(weights).div(rows.weight, axis=0)


FILES = {
    "as made": lambda rows, weights: (rows, named(weights)),
    "rounded": lambda rows, weights: (rows.round({"weight": 0}), named(weights).round()),
    "post-stratified": post_stratified,
    "multipliers": lambda rows, weights: (rows, factors(rows, weights).round(4)),
    "with counts": lambda rows, weights: (
        rows,
        named(weights).join(factors(rows, weights).round().add_prefix("times_")),
    ),
    "with column 0": lambda rows, weights: (rows, named(weights).assign(w0=rows.weight)),
    "with implicates": with_implicates,
    "with certain households": with_certain_households,
    "with empty cells": lambda rows, weights: (rows, named(weights).replace(0, np.nan)),
}


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("name", KIND_OF)
def test_replicates_are_recognised_and_get_the_scales_of_r(made, name, file):
    sample, weights, scales = made[name]
    rows, columns = FILES[file](sample, weights)
    # R's plain bootstrap draws n of n clusters, and makes up for that with n/(n − 1).
    scales = scales * 27 / 28 if name == "bootstrap" else scales
    # After calibration, a stratum of seven clusters may pass for one of six.
    blurred = (name, file) == ("JKn", "post-stratified")
    for survey in ({}, {"replicates": KIND_OF[name]}):
        design, warnings = design_of(rows, columns, **survey)
        assert design.replicates.kind == KIND_OF[name]
        assert design.replicates.columns.names == tuple(named(weights))
        assert_allclose(design.replicates.scales, scales, rtol=0.05 if blurred else 1e-12)
        assert "do not look like" not in warnings
    assert bool(warnings) == (file in ("multipliers", "with counts", "with column 0"))
    own = rows.weight.to_numpy() * design.copies
    found = design.replicate_weights(Pieces(rows, columns).rows, own)[:, : len(sample)]
    assert found.sum() == pytest.approx(weights.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("name", "declared"),
    [
        ("JK1", "bootstrap"),
        ("JKn", "brr"),
        ("paired", "fay"),
        ("bootstrap", "jackknife"),
        ("bootstrap", "sdr"),
        ("BRR", "jackknife"),
        ("BRR", "fay"),
        ("Fay 0.3", "brr"),
        ("Fay 0.3", "sdr"),
        ("Fay 0.5", "bootstrap"),
        ("sdr", "bootstrap"),
        ("sdr", "jackknife"),
    ],
)
def test_the_wrong_kind_is_used_with_a_warning(made, name, declared):
    rows, weights, _ = made[name]
    design, warnings = design_of(rows, named(weights), replicates=declared)
    assert design.replicates.kind == declared
    assert f"do not look like {declared} weights" in warnings


def test_the_wrong_factor_of_fay_gets_a_warning_with_its_effect(made):
    rows, weights, _ = made["Fay 0.5"]
    _, warnings = design_of(rows, named(weights), replicates="fay", fay=0.75)
    assert "may be 2 times their true size" in warnings


def test_a_surveys_own_scales_are_taken_as_they_are():
    columns = replicate_rows(PAIRS, "brr").filter(like="w")
    design, warnings = design_of(PAIRS, columns, replicates="bootstrap", scale=0.5)
    assert (design.replicates.scales.tolist(), warnings) == ([0.5] * 16, "")
    with pytest.raises(FractileError, match="has 2 numbers, but there are 16"):
        design_of(PAIRS, columns, replicates="brr", scale=(1, 1))


def test_replicates_that_equal_the_weight_are_refused():
    with pytest.raises(FractileError, match="show no sampling error"):
        design_of(PAIRS, named(PAIRS[["weight"] * 6].to_numpy()))


@pytest.mark.parametrize(
    ("weight", "survey", "method", "counts", "warned"),
    [
        (1.0, {}, "census", True, False),
        (1.0, {"weights": "relative"}, "households", False, False),
        (1.0, DESIGN, "clusters", False, False),
        (PAIRS.weight, {}, "households", True, False),
        (PAIRS.weight, DESIGN, "clusters", True, False),
        (PAIRS.weight, {"replicates": "brr"}, "households", True, True),
        (PAIRS.weight / PAIRS.weight.mean(), {}, "households", False, True),
        (PAIRS.weight / PAIRS.weight.mean(), {"weights": "relative"}, "households", False, False),
    ],
)
def test_without_replicates_the_weights_and_settings_decide(weight, survey, method, counts, warned):
    design, warnings = design_of(PAIRS.assign(weight=weight), **survey)
    assert (design.method, design.counts, bool(warnings)) == (method, counts, warned)
    assert design.correction(np.array([4.0])) == (0.75 if counts else 1)


def test_implicates_of_different_sizes_are_one_sample():
    rows = clustered_sample(2000)
    assert design_of(rows)[0].implicates == (1, 2, 3)
    design, warnings = design_of(rows[1:])
    assert design.implicates == ()
    assert "leave out imputation" in warnings


def test_a_misspelt_or_incomplete_column_is_refused():
    with pytest.raises(FractileError, match="Did you mean 'stratum'"):
        design_of(PAIRS, strata="stratun")
    with pytest.raises(FractileError, match="'psu', which is empty in 3 rows"):
        design_of(PAIRS.assign(psu=PAIRS.psu[3:]), **DESIGN)


def test_each_stored_year_has_its_own_design(bench):
    waves = [clustered_sample(year) for year in (2000, 2001, 2002)]
    bench.put("households", pd.concat(waves))
    bench.put("replicate_weights", supplied := replicate_rows(waves[0], "fay"))
    survey = Survey(years={2001: DESIGN})
    designs = stored_designs(bench.step(), survey, [2000, 2001, 2002])
    assert [each.method for each in designs.values()] == ["replicates", "clusters", "households"]
    assert "2000: Fay's factor is taken to be 0.7" in " ".join(bench.notes)
    bench.put("replicate_weights", supplied[1:])
    with pytest.raises(FractileError, match="lacks some households of 2000"):
        stored_designs(bench.step(), survey, [2000])
