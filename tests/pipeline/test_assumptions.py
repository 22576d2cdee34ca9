from typing import Annotated

import pandas as pd
import pytest

from fractile.pipeline.assumptions import Assumption, of_settings
from fractile.project.settings import Assumed, Settings

OWN_JOB = '''
import pandas as pd
from fractile.pipeline.job import Job
from fractile.project.settings import Settings
from fractile.schemas.households import households
from fractile.tables import Column, Table

class Own(Settings):
    rate: float = 0.5
    """A rate."""

mine = Table("mine", "One row", ("n",), (Column("n", "integer", "A number"),), disclosure="public")

def run(step, settings: Own):
    step.assume("secret", 123.456, "estimated", "From households", plausible=(0, 1), private=True)
    step.write(mine, pd.DataFrame({"n": [1]}))

JOB = Job("own", run, settings=Own, reads=(households,), writes=(mine,))
'''


def listed(user, job):
    found = user.rows(f"SELECT setting, value, source FROM assumptions WHERE job = '{job}'")
    return {setting: (value, source) for setting, value, source in found}


@pytest.fixture
def pensioners(user):
    rows = [f"h{n},{100 + n},{50 * n},{n}" for n in range(40)]
    user.write("h_2020.csv", "household_id,cash,pension,debt", *rows)
    return user


def test_every_job_lists_its_settings_and_the_run_names_a_countrys_defaults(pensioners):
    user = pensioners
    user.project("[returns]\ndebt_spread = 0.03")
    said = user("run")
    assert "describe Sweden: classes.pension.loadings.mkt_rf = 0.508" in said
    found = listed(user, "returns")
    assert found["debt_spread"] == ("0.03", "project")
    assert found["maximum_leverage"] == ("20", "default")
    assert found["premia.mkt_rf"] == ("0.079", "default")
    assert not {"maximum_tax_rate", "classes.private_equity.loadings.mkt_rf"} & found.keys()
    assert listed(user, "rank")["neighbours"] == ("10", "default")

    user("report")
    page = (user.folder / "report.html").read_text()
    assert "Defaults that describe one country" in page
    assert "classes.pension.loadings.real_estate" in page

    user.project("[returns.classes.pension]\nloadings = { mkt_rf = 0.3 }")
    assert "Sweden" not in user("run")
    assert listed(user, "returns")["classes.pension.loadings.mkt_rf"] == ("0.3", "project")
    user.assert_equals_a_rebuild()


def test_writing_out_a_default_changes_its_source_and_computes_nothing(pensioners):
    user = pensioners
    user("run")
    before = {path for path in user.commits() if "assumptions" not in path.parts}
    for section, source in (("[rank]\nneighbours = 10", "project"), ("", "default")):
        user.project(section)
        user("run")
        assert listed(user, "rank")["neighbours"] == ("10", source)
    assert {path for path in user.commits() if "assumptions" not in path.parts} == before
    assert "stale" not in user("status")


def test_a_setting_without_effect_and_an_implausible_one_are_warned_of(pensioners):
    user = pensioners
    user.project(
        "[portfolios]\nminimum_months = 12\npremia = { mkt_rf = 0.05 }",
        "[returns]\ndebt_spread = 2\ninterest_deduction = 0.3",
        "[returns.classes.private_equity]\nidiosyncratic_volatility = 0.3",
    )
    said = user("run", "returns")
    assert "[portfolios] minimum_months has no effect: the job portfolios needs holdings" in said
    assert "debt_spread is 2 in the project file, outside the plausible range" in said
    assert "interest_deduction has no effect: households has no column" in said
    assert "classes.private_equity.idiosyncratic_volatility has no effect" in said
    assert listed(user, "returns")["premia.mkt_rf"] == ("0.05", "project")


def test_a_job_of_the_users_has_a_slice_that_goes_with_it_and_hides_what_is_private(pensioners):
    user = pensioners
    user.write("own.py", OWN_JOB)
    user.project('jobs = ["own.py"]')
    said = user("run", "own")
    assert "secret is between 100 and 200 as estimated" in said
    assert listed(user, "own") == {"rate": ("0.5", "default"), "secret": ("123.456", "estimated")}
    user("export", "assumptions", "out.csv")
    assert list(pd.read_csv(user.folder / "out.csv").setting) == ["rate"]

    user.project()
    user("run")
    assert not listed(user, "own")
    assert listed(user, "rank")


def test_nested_settings_have_dotted_names_and_a_condition_on_ids_is_private():
    class Inner(Settings):
        age: Annotated[int, Assumed("Sweden")] = 65
        where: str | None = None

    class Outer(Settings):
        part: Inner = Inner(age=66)
        others: list[Inner] = []  # noqa: RUF012
        rates: dict[str, float] = {}  # noqa: RUF012

    given = Outer(others=[Inner(where="household_id <> '7'")], rates={"a": 0.1})
    found = {each.setting: (each.source, each.private) for each in of_settings(given)}
    assert found == {
        "part.age": ("default", False),
        "others.1.age": ("default", False),
        "others.1.where": ("project", True),
        "rates.a": ("project", False),
    }
    assert Assumption("x", 0.1 + 0.2, "estimated", "").text == "0.3"
