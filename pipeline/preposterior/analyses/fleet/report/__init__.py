"""The findings, tables and figures of the fleet analyses."""

from preposterior.analyses.fleet.report import (
    calibration,
    cross_validation,
    deterioration,
    forecast,
    imputation,
    policies,
)

SECTIONS = {
    "impute": imputation.section,
    "deterioration": deterioration.section,
    "cross-validate": cross_validation.section,
    "calibration": calibration.section,
    "policy": policies.section,
    "forecast": forecast.section,
}
