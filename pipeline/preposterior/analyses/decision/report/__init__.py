"""The sections of the decisions."""

from preposterior.analyses.decision.report import system, unit
from preposterior.report.like import each_once

SECTIONS = {"decision": each_once(unit.section), "system-decision": system.section}
