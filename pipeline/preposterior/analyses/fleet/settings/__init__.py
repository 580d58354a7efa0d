"""The keys and the outputs of the fleet analyses."""

from preposterior.analyses.fleet.settings.fits import DeteriorationAnalysis, ImputeAnalysis
from preposterior.analyses.fleet.settings.on_a_fit import CalibrationAnalysis, CrossValidateAnalysis, PolicyAnalysis

ANALYSES = [ImputeAnalysis, DeteriorationAnalysis, CrossValidateAnalysis, CalibrationAnalysis, PolicyAnalysis]
