"""A reader who knows every total, and that no cell is negative, tries to recover hidden cells."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from fractile.outputs.disclosure.rules import DOMINATED, FEW, FREEDOM, SECONDARY
from fractile.schemas.common import TOP_SHARES
from fractile.tables import Cells
from support.hiding import reasons_to_hide

TWO_WAY = Cells(parts=("from", "to"), amount="records")


def intervals(values, hidden, equations):
    """Each hidden cell's least and greatest possible values, by linear programming."""
    equations = np.array(equations, float)[:, hidden]
    known = equations @ values[hidden]
    found = {}
    for position, aim in zip(np.flatnonzero(hidden), np.eye(hidden.sum()), strict=True):
        low, high = (linprog(sign * aim, A_eq=equations, b_eq=known) for sign in (1, -1))
        found[position] = low.fun, -high.fun if high.status == 0 else np.inf
    return found


def pinned(values, hidden, equations):
    found = intervals(values, hidden, equations)
    return [position for position, (low, high) in found.items() if high - low < 1e-6]


def one_way(records, **columns):
    rows = pd.DataFrame({"bracket": list("abcdefg")[: len(records)], "records": records} | columns)
    return reasons_to_hide(rows, ["bracket"], Cells(parts=("bracket",))).tolist()


def test_a_small_cell_takes_the_next_smallest_with_it_but_never_an_empty_one():
    assert one_way([500, 0, 40, 9, 10]) == [None, None, None, FEW, SECONDARY]


def test_hidden_cells_together_have_enough_households():
    assert one_way([500, 40, 3, 2]) == [None, SECONDARY, FEW, FEW]


def test_a_dominated_cell_and_one_of_unknown_size_are_hidden():
    found = one_way([500, 40, np.nan, 30], top_two_share=[0.86, 0.85, 0.1, np.nan])
    assert found == [DOMINATED, None, FEW, None]


@pytest.mark.parametrize("seed", range(12))
def test_no_cell_of_a_two_way_table_is_recovered_from_its_margins(seed):
    rng = np.random.default_rng(seed)
    counts = rng.choice([0, 3, 12, 50, 400], (6, 6), p=[0.1, 0.12, 0.18, 0.3, 0.3])
    origin, destination = (index.ravel() for index in np.indices(counts.shape))
    rows = pd.DataFrame({"from": origin, "to": destination, "records": counts.ravel()})
    reasons = reasons_to_hide(rows, ["from", "to"], TWO_WAY)
    margins = [labels == n for labels in (origin, destination) for n in range(6)]
    values = counts.ravel().astype(float)
    assert reasons[values == 3].eq(FEW).all()
    assert pinned(values, reasons.notna().to_numpy(), margins) == []
    assert reasons.isna().sum() >= 12


def test_a_cell_between_two_hidden_squares_is_not_left_to_be_solved_for():
    """Every row and column hides two cells or more, and still one cell follows from them."""
    counts = np.full((5, 5), 100.0)
    counts[:2, :2] = counts[2:4, 2:4] = counts[1, 2] = 6
    origin, destination = (index.ravel() for index in np.indices(counts.shape))
    margins = [labels == n for labels in (origin, destination) for n in range(5)]
    assert pinned(counts.ravel(), counts.ravel() == 6, margins) == [7]
    rows = pd.DataFrame({"from": origin, "to": destination, "records": counts.ravel()})
    reasons = reasons_to_hide(rows, ["from", "to"], TWO_WAY)
    assert pinned(counts.ravel(), reasons.notna().to_numpy(), margins) == []


def test_a_cell_whose_own_row_and_column_are_all_hidden_is_protected_further_out():
    counts = np.zeros((6, 6))
    counts[:3, :3] = counts[3:, 3:] = counts[2, 3] = 6
    counts[5, 0] = 100
    origin, destination = (index.ravel() for index in np.indices(counts.shape))
    margins = [labels == n for labels in (origin, destination) for n in range(6)]
    rows = pd.DataFrame({"from": origin, "to": destination, "records": counts.ravel()})
    assert pinned(counts.ravel(), counts.ravel() == 6, margins) == [15]
    reasons = reasons_to_hide(rows, ["from", "to"], TWO_WAY)
    assert pinned(counts.ravel(), reasons.notna().to_numpy(), margins) == []


@pytest.mark.parametrize("protection", [0.2, 0.6])
@pytest.mark.parametrize("seed", range(4))
def test_a_sensitive_amount_can_lie_its_protection_above_and_below(seed, protection):
    """The cheapest cells to hide have amounts too small to give that room."""
    rng = np.random.default_rng(seed)
    origin, destination = (index.ravel() for index in np.indices((5, 5)))
    # A large diagonal keeps the margins themselves from bounding a cell.
    records = np.where(origin == destination, 400, rng.choice([12, 50, 400], 25))
    amounts = records**2 * rng.uniform(0.5, 1, 25)
    thin = rng.choice(np.flatnonzero(origin != destination), 3, replace=False)
    records[thin], amounts[thin] = 6, 20_000
    rows = pd.DataFrame({"from": origin, "to": destination, "records": records, "sum": amounts})
    cells = Cells(parts=("from", "to"), amount="sum")
    hidden = reasons_to_hide(rows, ["from", "to"], cells, protection=protection).notna().to_numpy()
    margins = [labels == n for labels in (origin, destination) for n in range(5)]
    found = intervals(amounts, hidden, margins)
    for low, high in (found[position] for position in thin):
        assert low <= (1 - protection) * 20_000 + 1e-3
        assert high >= (1 + protection) * 20_000 - 1e-3
    assert not hidden.all()


@pytest.mark.parametrize(("second", "third"), [(2000, None), (30, SECONDARY)])
def test_hidden_cells_that_one_household_dominates_together_take_another(second, third):
    rows = pd.DataFrame({"bracket": list("abcd"), "records": [20, 5, 40, 500]})
    rows["sum"] = [1000.0, second, 3000, 9000]
    tops = np.outer([0.98, 0.3, 0.05, 0.01], np.ones(3)) + np.outer([0.001, 0.2, 0.04, 0], range(3))
    rows[[column.name for column in TOP_SHARES]] = tops
    cells = Cells(parts=("bracket",), amount="sum")
    # So little protection is asked that the second cell alone gives it.
    found = reasons_to_hide(rows, ["bracket"], cells, protection=0.01)
    assert found.tolist() == [DOMINATED, FEW, third, None]


def test_a_regression_needs_its_degrees_of_freedom():
    rows = pd.DataFrame({"model": list("abc"), "records": 500, "degrees_of_freedom": [9, 10, 30]})
    assert reasons_to_hide(rows, ["model"], Cells()).tolist() == [FREEDOM, None, None]
    stricter = reasons_to_hide(rows, ["model"], Cells(), degrees_of_freedom=11)
    assert stricter.tolist() == [FREEDOM, FREEDOM, None]
