import numpy as np
import pandas as pd

from support.files import each_way_of_saving, read, read_with_notes, refusal, saved
from support.scf import COUPLE, full_file


def test_the_full_file_gives_each_households_details(tmp_path):
    full_file(2019, [71, 72], COUPLE).to_stata(tmp_path / "p19i6.dta", write_index=False)
    rows = read(tmp_path / "p19i6.dta", reader="scf_full")
    assert rows.iloc[1].dropna().to_dict() == {
        "year": 2019,
        "household_id": "7",
        "implicate": 2,
        "spouse_age": 62,
        "veterans": 1,
        "head_benefit": 12_000,
        "head_survivor_benefit": 6000,
        "head_deferred_benefit": 0,
        "head_deferred_age": 0,
        "head_covered_wage": 0,
        "head_covered_years": 0,
        "spouse_benefit": 0,
        "spouse_survivor_benefit": 0,
        "spouse_deferred_benefit": 4000,
        "spouse_deferred_age": 67,
        "spouse_covered_wage": 40_000,
        "spouse_covered_years": 12,
        "annuity_income": 600,
        "term_face_value": 100_000,
        "permanent_face_value": 20_000,
        "policy_loans": 300,
        "margin_loans": 400,
        "corporate_value": 9120,
        "corporate_basis": 2080,
        "noncorporate_value": 508,
        "noncorporate_basis": 4,
        "ira_stocks": 1060,
        "trust_stocks": 0,
        "mortgages_held": 5000,
        "rental_homes": 40_000,
    }


def test_replicate_weights_are_multiplied_by_the_times_drawn(tmp_path):
    columns = {"y1": [11, 21], "wt1b1": [5, np.nan], "wt1b2": [3, 4], "mm1": [2, np.nan], "mm2": 1}
    pd.DataFrame(columns).to_stata(tmp_path / "p98_rw1.dta", write_index=False)
    assert read(tmp_path / "p98_rw1.dta", reader="scf_replicates").to_dict("list") == {
        "year": [1998, 1998],
        "household_id": ["1", "2"],
        "replicate_001": [10, 0],
        "replicate_002": [3, 4],
    }


def test_an_extract_is_not_taken_for_the_full_file(tmp_path):
    path = saved(tmp_path, "y1,wgt\n11,5\n", "scfp2019.csv")
    assert "no column x42001" in refusal(path, reader="scf_full")
    assert "Set `wave`" in refusal(saved(tmp_path, "y1\n11\n", "full.csv"), reader="scf_full")


@each_way_of_saving
def test_an_ordinary_full_file_gives_what_a_clean_one_does(tmp_path, save):
    text = full_file(2019, [71, 72], COUPLE).to_csv(index=False)
    clean = read(saved(tmp_path, text, "clean.csv"), reader="scf_full", wave=2019)
    found = read(saved(tmp_path, save(text)), reader="scf_full", wave=2019)
    pd.testing.assert_frame_equal(found, clean)


@each_way_of_saving
def test_ordinary_replicate_weights_are_multiplied_by_their_draws(tmp_path, save):
    text = "Y1,WT1B1,WT1B2,MM1,MM2\n71,1500.5,1200.25,2,1\n81,900.5,,1,\n"
    found = read(saved(tmp_path, save(text)), reader="scf_replicates", wave=2019)
    assert found[["household_id", "replicate_001", "replicate_002"]].to_numpy().tolist() == [
        ["7", 3001, 1200.25],
        ["8", 900.5, 0],
    ]


def test_a_replicate_with_half_its_cells_is_counted_but_one_not_drawn_is_not(tmp_path):
    text = "Y1,WT1B1,MM1\n71,,2\n81,900,\n91,,\n101,,0\n111,50,1\n"
    rows, notes = read_with_notes(saved(tmp_path, text), reader="scf_replicates", wave=2019)
    assert rows["replicate_001"].tolist() == [0, 0, 0, 0, 50]
    assert "2 replicates have a weight or" in " ".join(notes)
