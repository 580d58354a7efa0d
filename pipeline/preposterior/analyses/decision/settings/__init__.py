"""The settings of the decisions."""

from preposterior.analyses.decision.settings.system import SystemDecisionAnalysis
from preposterior.analyses.decision.settings.unit import DecisionAnalysis

ANALYSES = [DecisionAnalysis, SystemDecisionAnalysis]
