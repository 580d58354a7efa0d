"""The keys and the outputs of the family's analyses."""

from preposterior.analyses.inspection.settings.stages import (
    CriticalLevelAnalysis,
    InspectionAnalysis,
    PosteriorAnalysis,
    RandomInspectionAnalysis,
)

ANALYSES = [PosteriorAnalysis, InspectionAnalysis, RandomInspectionAnalysis, CriticalLevelAnalysis]
