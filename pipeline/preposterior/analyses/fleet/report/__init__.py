"""The findings, tables and figures of the fleet analyses."""

from preposterior.analyses.fleet.report import deterioration, imputation, policies, validation

SECTIONS = {
    "impute": imputation.section,
    "deterioration": deterioration.section,
    "cross-validate": validation.cross_validation,
    "calibration": validation.calibration,
    "policy": policies.section,
}
