"""Distributional accounts from household registries and surveys.

The names in ``__all__`` are the Python interface. Everything else is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fractile.errors import FractileError, StaleWarning

if TYPE_CHECKING:
    from fractile.api import open_project
    from fractile.methods.tabulation.function import tabulate
    from fractile.numerics.timeseries.disaggregation import disaggregate
    from fractile.numerics.transport.solver import match

__version__ = "0.1.0"
__all__ = ["FractileError", "StaleWarning", "disaggregate", "match", "open_project", "tabulate"]

# Imported on first use, so that `fractile --help` does not wait for NumPy.
_HOMES = {
    "disaggregate": "fractile.numerics.timeseries.disaggregation",
    "match": "fractile.numerics.transport.solver",
    "open_project": "fractile.api",
    "tabulate": "fractile.methods.tabulation.function",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fractile' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
