"""The demo, the comparison of methods, and the two studies of the paper."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that one study does not wait for the others' libraries.
_HOMES = {
    "ClimateDesign": "climate_design",
    "ClimateResult": "climate_result",
    "Comparison": "comparison",
    "MethodResult": "comparison",
    "compare": "comparing",
    "demo_table": "demo",
    "load_stocks": "stock_data",
    "run_climate_study": "climate",
    "run_stock_study": "stock",
    "simulate_field": "climate_simulation",
}

__all__ = [
    "ClimateDesign",
    "ClimateResult",
    "Comparison",
    "MethodResult",
    "compare",
    "demo_table",
    "load_stocks",
    "run_climate_study",
    "run_stock_study",
    "simulate_field",
]

if TYPE_CHECKING:
    from igr.studies.climate import run_climate_study
    from igr.studies.climate_design import ClimateDesign
    from igr.studies.climate_result import ClimateResult
    from igr.studies.climate_simulation import simulate_field
    from igr.studies.comparing import compare
    from igr.studies.comparison import Comparison, MethodResult
    from igr.studies.demo import demo_table
    from igr.studies.stock import run_stock_study
    from igr.studies.stock_data import load_stocks


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'igr.studies' has no attribute {name!r}")
    return getattr(import_module(f"igr.studies.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
