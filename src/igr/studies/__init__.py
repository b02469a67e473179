"""The demo, the comparison of methods, and the two studies of the paper."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that one study does not wait for the others' libraries.
_HOMES = {
    "Comparison": "comparison",
    "MethodResult": "comparison",
    "compare": "comparing",
    "load_stocks": "stock_data",
    "run_stock_study": "stock",
}

__all__ = ["Comparison", "MethodResult", "compare", "load_stocks", "run_stock_study"]

if TYPE_CHECKING:
    from igr.studies.comparing import compare
    from igr.studies.comparison import Comparison, MethodResult
    from igr.studies.stock import run_stock_study
    from igr.studies.stock_data import load_stocks


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'igr.studies' has no attribute {name!r}")
    return getattr(import_module(f"igr.studies.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
