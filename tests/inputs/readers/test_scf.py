"""The summary extracts of the Survey of Consumer Finances."""

import numpy as np
import pandas as pd
import pytest

from fractile.inputs.readers.scf import AMOUNTS
from fractile.schemas.households import ASSETS
from support.files import assert_same, each_way_of_saving, read, read_with_notes, refusal, saved

ITEMS = [item for name, items in AMOUNTS.items() for item in items]
INFLATION = 3775 / 2400


def extract(inflation=1.0):
    """Ten made-up households of five implicates each, in the extract's columns."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(1, 900, (50, len(ITEMS))) * 1000.0 * inflation, columns=ITEMS)
    frame["networth"] = frame.drop(columns=["income", "debt"]).sum(axis=1) - frame.debt
    household = np.arange(50) // 5 + 1
    return frame.assign(
        yy1=household,
        y1=10 * household + np.arange(50) % 5 + 1,
        wgt=1234.5,
        age=20 + household,
        edcl=household % 4 + 1,
        race=household % 5 + 1,
        levratio=0.5,
    )


def read_extract(folder, frame, name="scfp1998.csv", **entry):
    return read(saved(folder, frame.to_csv(index=False), name), reader="scf", **entry)


def net_worth(households):
    return households[[column.name for column in ASSETS]].sum(axis=1) - households.debt


def test_amounts_come_back_to_the_waves_dollars_and_ratios_stay(tmp_path):
    found, nominal = read_extract(tmp_path, extract(INFLATION)), extract()
    np.testing.assert_allclose(net_worth(found), nominal.networth, rtol=1e-12)
    np.testing.assert_allclose(found.scf_houses, nominal.houses, rtol=1e-12)
    np.testing.assert_allclose(found.other_assets, nominal.vehic + nominal.othnfin, rtol=1e-12)
    assert set(found.scf_levratio) == {0.5}
    seventh = found.loc[6, ["year", "household_id", "implicate", "weight", "education", "race"]]
    assert seventh.tolist() == [1998, "2", 2, 1234.5, "some_college", "hispanic"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read_extract(tmp_path_factory.mktemp("scf"), extract())


@each_way_of_saving
def test_an_ordinary_extract_gives_what_a_clean_one_does(tmp_path, clean, save):
    path = saved(tmp_path, save(extract().to_csv(index=False)), "scfp1998.csv")
    assert_same(read(path, reader="scf"), clean)


def test_dollar_year_overrules_what_the_amounts_show_and_says_so(tmp_path):
    path = saved(tmp_path, extract(INFLATION).to_csv(index=False), "scfp1998.csv")
    stated, notes = read_with_notes(path, reader="scf", dollar_year=2022)
    np.testing.assert_allclose(stated.debt, read(path, reader="scf").debt * 3775 / 4376, rtol=1e-12)
    assert "round amounts show dollars of 2019" in " ".join(notes)


def test_dollars_and_wave_must_be_stated_where_nothing_shows_them(tmp_path):
    path = saved(tmp_path, extract(np.pi).to_csv(index=False), "survey.csv")
    assert "`wave`" in refusal(path, reader="scf")
    assert "`dollar_year`" in refusal(path, reader="scf", wave=1998)
    found = read(path, reader="scf", wave=1998, dollar_year=2019)
    np.testing.assert_allclose(found.debt, extract().debt * np.pi / INFLATION)


def test_ids_may_have_their_old_names_or_be_implied_by_blocks_of_five(tmp_path, clean):
    assert_same(read_extract(tmp_path, extract().rename(columns={"yy1": "XX1", "y1": "X1"})), clean)
    nameless = extract().drop(columns=["yy1", "y1"])
    assert_same(read_extract(tmp_path, nameless), clean.drop(columns=["scf_yy1", "scf_y1"]))
    path = saved(tmp_path, nameless.sort_values("houses").to_csv(index=False), "scfp1998.csv")
    assert "blocks of five" in refusal(path, reader="scf")


def test_an_extract_that_does_not_add_up_is_refused(tmp_path):
    frame = extract()
    frame.loc[3, "stocks"] += 5000
    path = saved(tmp_path, frame.to_csv(index=False), "scfp1998.csv")
    assert "not the sum of the assets less the debt (line 5)" in refusal(path, reader="scf")


@pytest.mark.parametrize(
    ("wave", "millions", "top_share"),
    [(1989, 93.02, 29.9), (2022, 131.31, 35.1)],
)
def test_real_waves_have_their_known_population_and_top_share(data, wave, millions, top_share):
    found = read(data / f"scf/scfp{wave}s.zip", reader="scf")
    ranked = found.assign(wealth=net_worth(found)).sort_values("wealth")
    people, wealth = ranked.weight.cumsum(), (ranked.weight * ranked.wealth).cumsum()
    below = np.interp(0.99 * people.iloc[-1], people, wealth) / wealth.iloc[-1]
    assert people.iloc[-1] / 1e6 == pytest.approx(millions, abs=0.005)
    assert 100 * (1 - below) == pytest.approx(top_share, abs=0.05)


def test_the_real_stata_and_csv_extracts_agree(data):
    stata, text = (read(data / f"scf/scfp2019{form}.zip", reader="scf") for form in ("s", "excel"))
    declared = [name for name in stata if not name.startswith("scf_")]
    pd.testing.assert_frame_equal(stata[declared], text[declared], rtol=1e-9)
