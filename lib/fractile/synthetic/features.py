"""What real registries have, and a synthetic one has only on request."""

from collections.abc import Iterable

from fractile.errors import FractileError, suggestion

OF_REGISTRY = (
    "delistings",
    "short_positions",
    "blank_cells",
    "stratified_weights",
    "missing_years",
    "missing_households",
)
OF_RECORDS = (
    "bankruptcies",
    "firm_payouts",
    "reassessments",
    "local_trends",
    "working_pensioners",
    "early_retirees",
    "pension_plans",
    "pension_payouts",
)
"""These show only in the records from which hidden values are imputed."""

FEATURES = OF_REGISTRY + OF_RECORDS

Features = frozenset[str]
NO_FEATURES: Features = frozenset()


def features_named(names: str | Iterable[str]) -> Features:
    """The features with these names. ``all`` stands for every one."""
    asked = {names} if isinstance(names, str) else set(names)
    for name in sorted(asked - {*FEATURES, "all"}):
        hint = suggestion(name, [*FEATURES, "all"])
        raise FractileError(f"A synthetic registry has no feature '{name}'. {hint}")
    return frozenset(FEATURES if "all" in asked else asked)
