"""The findings, tables and figures of the inspection analyses."""

from preposterior.analyses.inspection.report import losses, posteriors
from preposterior.report.like import each_once

SECTIONS = {
    "posterior": each_once(posteriors.section),
    "inspection": each_once(losses.section),
    "random-inspection": each_once(losses.section),
    "critical-level": each_once(losses.section),
}
