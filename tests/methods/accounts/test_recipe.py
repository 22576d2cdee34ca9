import re
import tomllib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pydantic import ValidationError

from fractile.errors import FractileError
from fractile.methods.accounts.recipe import AccountsRecipe, Dimension
from fractile.methods.accounts.settings import AccountsSettings
from fractile.methods.accounts.sql_functions import actuarial_engine
from fractile.numerics.actuarial.basis import Basis, makeham
from fractile.project.expressions import evaluate, inputs

RESIDUAL = {"amount": "1", "residual": True}


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"lines": {"assets": {}}}, "computed from the others"),
        ({"lines": {"a": {"indicators": ["x"]}}}, "not among"),
        ({"lines": {"a": {"parts": {"x": RESIDUAL, "y": RESIDUAL}}}}, "only one part"),
        ({"lines": {"a": {"parts": {"x": RESIDUAL | {"share": 0.5}}}}}, "only one of"),
        ({"lines": {"a": {}}, "scenarios": {"s": {"a": {"b": 1}}}}, "a.b is not a part"),
        ({"lines": {"a": {}}, "dimensions": {"d": {"column": "x", "breaks": [2, 1]}}}, "increase"),
    ],
)
def test_a_recipe_that_contradicts_itself_is_refused(recipe, message):
    with pytest.raises(ValidationError, match=message):
        AccountsRecipe(**recipe)


def test_a_missing_recipe_names_the_built_in_ones():
    with pytest.raises(ValidationError, match="registry, us-dfa"):
        AccountsSettings(recipe="us_dfa")


def test_groups_are_named_after_their_cuts():
    assert Dimension(column="x", percentiles=(50, 99.9)).categories == (
        "p0_50",
        "p50_99.9",
        "p99.9_100",
    )
    assert Dimension(column="x", breaks=(40, 55)).categories == ("under40", "40_55", "55plus")


def test_variables_build_on_each_other_and_may_replace_a_column():
    variables = {"cash": "2 * cash", "both": 'cash + "S&P 500"'}
    rows = pa.table({"cash": [1.0, 2], "S&P 500": [10.0, None]})
    assert inputs(["both"], variables) == ["cash", "S&P 500"]
    found = evaluate("recipe", rows, ["cash -- a comment", "both"], variables)
    assert [each.to_pylist() for each in found] == [[2, 4], [12, None]]


def test_expressions_can_value_a_pension():
    basis = Basis(makeham(), 0.035)
    (found,) = evaluate(
        "recipe",
        pa.table({"age": [50, None]}),
        ["life_annuity(age, 65)"],
        engine=actuarial_engine(basis),
    )
    assert found.to_pylist() == [basis.life_annuity(np.array(50), np.array(65)), None]


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("1 +", "not valid SQL"),
        ("1, 2", "single expression"),
        ("sum(x) OVER ()", "from that row alone"),
    ],
)
def test_what_is_no_expression_of_one_row_is_refused(expression, message):
    with pytest.raises(FractileError, match=message):
        inputs([expression])


def test_a_sum_over_rows_is_refused():
    with pytest.raises(FractileError, match="from that row alone"):
        evaluate("recipe", pa.table({"x": [1, 2]}), ["sum(x)"])


def test_a_failing_expression_does_not_show_the_households_value():
    with pytest.raises(FractileError, match="TRY_CAST") as caught:
        evaluate("recipe", pa.table({"x": ["private"]}), ["x::DOUBLE"])
    assert "private" not in str(caught.value)


def test_the_manuals_examples_are_valid():
    manual = (Path(__file__).parents[3] / "docs/methods/accounts.md").read_text(encoding="utf-8")
    *projects, recipe = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", manual, re.DOTALL))
    keys = {key: value for each in projects for key, value in each["accounts"].items()}
    settings = AccountsSettings(**keys, recipe=recipe)
    amounts = [part.amount for part in settings.recipe.parts.values()]
    assert "cabins" in inputs(amounts, settings.recipe.variables)
