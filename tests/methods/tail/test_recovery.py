"""Whether the tail gives back a top that is known."""

import numpy as np
import pandas as pd
import pytest

from support.bench import Bench
from support.missing_rich import (
    RESPONSE,
    SIZE,
    completed,
    net_worth,
    population,
    ranked_top_share,
    rich_list,
    survey,
    top_share,
)
from support.real_data import PROJECTS

LARGEST_ERROR = {"pareto": 1.0, "dagum": 1.0, "lognormal": 4.5, "late": 4.5}
"""In points, on average over samples. No Pareto law holds from P98 in the last two."""


def errors_in_synthetic_surveys(bench, kinds, samples):
    """Each sample is a year of one warehouse."""
    cases = [(kind, response) for kind in kinds for response in RESPONSE for _ in range(samples)]
    cases = dict(enumerate(cases, 1801))
    waves = {year: survey(*case, size=5000, year=year) for year, case in cases.items()}
    bench.put("households", pd.concat(waves.values()))
    bench.put("rich_list", pd.concat(rich_list(case[0], year=year) for year, case in cases.items()))
    bench.run("tail")
    rows = []
    for year, whole in completed(bench).groupby("year"):
        (kind, response), wave = cases[year], waves[year]
        truth = population(kind)[-SIZE // 100 :].sum() / population(kind).sum()
        alone = top_share(net_worth(wave), wave["weight"])
        found = top_share(whole["net_worth"], whole["weight"])
        rows.append((kind, response, 100 * truth, 100 * (alone - truth), 100 * (found - truth)))
    return pd.DataFrame(rows, columns=["kind", "response", "truth", "survey", "tail"])


def test_the_top_share_of_synthetic_populations_is_recovered(tmp_path):
    errors = errors_in_synthetic_surveys(Bench(tmp_path, buckets=1), LARGEST_ERROR, samples=2)
    sizes = errors.set_index(["kind", "response"]).abs().groupby(level=[0, 1]).mean()
    for kind, most in LARGEST_ERROR.items():
        assert sizes.loc[kind, "tail"].mean() < most
        assert sizes.loc[(kind, "cut"), "tail"] < 0.6 * sizes.loc[(kind, "cut"), "survey"]


@pytest.mark.parametrize(("kind", "exponent"), [("pareto", 1.5), ("heavy", 0.95)])
def test_a_truncated_pareto_population_gives_its_exponent_and_its_top(bench, kind, exponent):
    wealth = population(kind)[50 : int(0.998 * SIZE) : 100]
    rows = {"household_id": np.arange(len(wealth)).astype(str), "cash": wealth}
    bench.put("households", pd.DataFrame(rows).assign(year=2020, weight=SIZE / len(wealth)))
    bench.put("rich_list", rich_list(kind, 200))
    bench.run("tail")
    assert any("At 1 or less" in note for note in bench.notes) == (exponent < 1)
    assert bench.get("tail_fit")["exponent"][0] == pytest.approx(exponent, abs=0.005)
    bench.run("rank")
    truth = top_share(population(kind), np.ones(SIZE))
    assert ranked_top_share(bench)[2020] == pytest.approx(truth, abs=0.002)


def scf_top_shares(data, folder):
    """In percent. The target is each whole wave with the list added, as the SCF leaves it out."""
    whole, cut = Bench(folder / "whole", buckets=1), Bench(folder / "cut", buckets=1)
    whole.run_project(data.project(PROJECTS / "us-wealth.toml", whole.folder), "load")
    rows, fortunes = whole.get("households"), whole.get("rich_list")
    rows = rows.assign(wealth=net_worth(rows)).sort_values("wealth", ascending=False)
    rows = rows[[*rows.columns[:20], "wealth"]]
    weights = rows.groupby(["year", "implicate"])["weight"]
    kept = weights.cumsum() > 0.002 * weights.transform("sum")
    # Whole households go, and the others' weights make up for them, as a survey's would.
    kept = kept.groupby([rows["year"], rows["household_id"]]).transform("mean") > 0.5
    left = rows[kept].copy()
    totals = rows.groupby("year")["weight"].sum() / left.groupby("year")["weight"].sum()
    left["weight"] *= left["year"].map(totals)
    cut.put("households", left.drop(columns="wealth"))
    cut.put("rich_list", fortunes)

    def shares(sample, listed):
        both = pd.concat([sample, listed.rename(columns={"net_worth": "wealth"}).assign(weight=1)])
        return {y: top_share(own["wealth"], own["weight"]) for y, own in both.groupby("year")}

    found = {"target": shares(rows, fortunes), "cut": shares(left, fortunes[:0])}
    found["list alone"] = shares(left, fortunes)
    cut.run("tail"), cut.run("rank")
    table = 100 * pd.DataFrame(found | {"tail": ranked_top_share(cut)})
    return table.loc[sorted(set(rows["year"]))], whole, cut


def test_each_scf_wave_without_its_richest_gets_its_top_share_back(data, tmp_path):
    shares, *_ = scf_top_shares(data, tmp_path)
    errors = shares.sub(shares["target"], axis=0).abs()
    assert len(errors) == 11
    assert errors.notna().all(axis=None)
    assert errors["tail"].mean() < 1.5
    # The documentation names the two waves that are further off, and by how much.
    beyond = errors["tail"][errors["tail"] > 2.5]
    assert beyond.to_dict() == pytest.approx({1995: 4.05, 2007: 2.67}, abs=0.02)
    assert errors["list alone"].min() > 5


def test_an_scf_wave_without_a_list_takes_the_forbes_400(bench, data):
    source = (
        f'[[source]]\nreader = "scf"\npath = "{data / "scf/scfp1989s.zip"}"\ndollar_year = 2019'
    )
    (project := bench.folder / "fractile.toml").write_text(source)
    bench.run_project(project, "tail")
    made = bench.get("tail_households").query("stands_for == 'list'")
    fortunes = pd.read_csv(data / "scf/rich_list.csv").query("year == 1989")["net_worth"]
    assert made["weight"] @ made["net_worth"] == pytest.approx(fortunes.sum(), rel=0.001)
