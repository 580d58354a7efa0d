"""The findings, tables and figures of the inspection analyses."""

from preposterior.analyses.inspection.report import losses, posteriors

SECTIONS = {
    "posterior": posteriors.section,
    "inspection": losses.section,
    "random-inspection": losses.section,
    "critical-level": losses.section,
}
