"""The keys and the outputs of the fleet analyses."""

from preposterior.analyses.fleet.settings.deterioration import DeteriorationAnalysis
from preposterior.analyses.fleet.settings.forecast import ForecastAnalysis
from preposterior.analyses.fleet.settings.impute import ImputeAnalysis
from preposterior.analyses.fleet.settings.on_a_fit import CalibrationAnalysis, CrossValidateAnalysis
from preposterior.analyses.fleet.settings.policy import PolicyAnalysis

ANALYSES = [
    ImputeAnalysis,
    DeteriorationAnalysis,
    CrossValidateAnalysis,
    CalibrationAnalysis,
    PolicyAnalysis,
    ForecastAnalysis,
]
