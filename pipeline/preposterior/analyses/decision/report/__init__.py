"""The sections of the decisions."""

from preposterior.analyses.decision.report import unit

SECTIONS = {"decision": unit.section}
