"""The sections of the decisions."""

from preposterior.analyses.decision.report import system, unit

SECTIONS = {"decision": unit.section, "system-decision": system.section}
