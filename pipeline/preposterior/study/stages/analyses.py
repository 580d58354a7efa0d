"""The kinds of stage. Each is imported only when a study uses it, which keeps a start short."""

from importlib import import_module

from preposterior.study.stages.settings import Settings

# A class, or its module in this package and its name.
ANALYSES: dict[str, type[Settings] | tuple[str, str]] = {
    "posterior": ("monitoring", "PosteriorSettings"),
    "inspection": ("monitoring", "InspectionSettings"),
    "random-inspection": ("monitoring", "RandomInspectionSettings"),
    "critical-level": ("monitoring", "CriticalLevelSettings"),
    "plan": ("planning", "PlanSettings"),
    "campaign": ("campaign", "CampaignSettings"),
    "importance": ("importance", "ImportanceSettings"),
    "autopsy": ("autopsy", "AutopsySettings"),
    "impute": ("deterioration", "ImputeSettings"),
    "deterioration": ("deterioration", "DeteriorationSettings"),
    "cross-validate": ("fitted", "CrossValidateSettings"),
    "calibration": ("fitted", "CalibrationSettings"),
    "policy": ("fitted", "PolicySettings"),
}


def settings_of(analysis: str) -> type[Settings]:
    found = ANALYSES[analysis]
    kind: type[Settings] = (
        getattr(import_module(f"{__package__}.{found[0]}"), found[1]) if isinstance(found, tuple) else found
    )
    return kind
