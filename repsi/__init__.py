"""The public Python API, which docs/python.md describes. Every other name and module is internal.

Each name loads on first use, so that `repsi --help` imports no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "CorporateModel",
    "CorporateOptions",
    "CorporateRatio",
    "InputError",
    "MortgageModel",
    "MortgageOptions",
    "allocate_risk",
    "apply_corporate",
    "apply_mortgage",
    "calibrate_index",
    "climate_stress",
    "compute_index",
    "fit_corporate",
    "fit_mortgage",
    "stress_mortgage",
]

_HOMES = {
    "CorporateModel": "models.corporate.model:CorporateModel",
    "CorporateOptions": "models.corporate.fit:CorporateOptions",
    "CorporateRatio": "models.corporate.ratios:Ratio",
    "InputError": "models.errors:InputError",
    "MortgageModel": "models.mortgage.model:MortgageModel",
    "MortgageOptions": "models.mortgage.options:MortgageOptions",
    "allocate_risk": "models.shapley.allocation:allocate_risk",
    "apply_corporate": "models.corporate.apply:apply_corporate",
    "apply_mortgage": "models.mortgage.fit:apply_mortgage",
    "calibrate_index": "repsi.index:calibrate_index",
    "climate_stress": "models.climate.stress:climate_stress",
    "compute_index": "repsi.index:compute_index",
    "fit_corporate": "models.corporate.fit:fit_corporate",
    "fit_mortgage": "models.mortgage.fit:fit_mortgage",
    "stress_mortgage": "models.mortgage.stress:stress_mortgage",
}

if TYPE_CHECKING:
    from models.climate.stress import climate_stress
    from models.corporate.apply import apply_corporate
    from models.corporate.fit import CorporateOptions, fit_corporate
    from models.corporate.model import CorporateModel
    from models.corporate.ratios import Ratio as CorporateRatio
    from models.errors import InputError
    from models.mortgage.fit import apply_mortgage, fit_mortgage
    from models.mortgage.model import MortgageModel
    from models.mortgage.options import MortgageOptions
    from models.mortgage.stress import stress_mortgage
    from models.shapley.allocation import allocate_risk
    from repsi.index import calibrate_index, compute_index
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'repsi' has no attribute {name!r}")
        module, attribute = _HOMES[name].split(":")
        return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
