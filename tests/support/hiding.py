"""Disclosure control of one table of rows, without a warehouse."""

import pandas as pd

from fractile.outputs.disclosure.derivations import declared
from fractile.outputs.disclosure.suppression import suppress
from fractile.outputs.disclosure.system import System
from fractile.project.disclosure import Disclosure
from fractile.tables import Table


def reasons_to_hide(rows, key, cells, **settings):
    """For each row, its own reason or that of its hidden cell; None if it is shown."""
    rules, system = Disclosure(**settings), System()
    table = Table("t", "", tuple(name for name in key if name in rows), (), disclosure=cells)
    derived = declared.derive(system, table, rows, rules)
    hidden = suppress(system, rules).reasons
    pairs = zip(derived.reasons, derived.reveals, strict=True)
    return pd.Series([own or hidden.get(cell) for own, (cell,) in pairs], rows.index, object)
