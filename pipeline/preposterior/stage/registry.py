"""The built-in analyses, and the family that each belongs to.

This is the only place outside a family's folder that names the family. A family is imported only when a study or a
store uses it, which keeps a start short. Its `settings` module lists its classes in `ANALYSES`, and its `report`
module maps each analysis to the function that makes its section in `SECTIONS`.
"""

from importlib import import_module
from types import ModuleType

FAMILY_OF = {
    "posterior": "inspection",
    "inspection": "inspection",
    "random-inspection": "inspection",
    "critical-level": "inspection",
    "plan": "sensors",
    "campaign": "campaign",
    "importance": "importance",
    "autopsy": "autopsy",
    "impute": "fleet",
    "deterioration": "fleet",
    "cross-validate": "fleet",
    "calibration": "fleet",
    "policy": "fleet",
    "forecast": "fleet",
    "decision": "decision",
    "system-decision": "decision",
    "sensitivity": "sensitivity",
}
# The analyses whose posterior can be another stage's `priors`.
FITS = ("autopsy", "deterioration")


def family_module(analysis: str, module: str) -> ModuleType:
    """Import the `settings` or the `report` of the family that a built-in analysis belongs to."""
    return import_module(f"preposterior.analyses.{FAMILY_OF[analysis]}.{module}")
