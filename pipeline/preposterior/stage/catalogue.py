"""The kinds of stage. Each is imported only when a study uses it, which keeps a start short."""

from importlib import import_module

from preposterior.stage.settings import Settings

# A class, or its module in this package and its name.
ANALYSES: dict[str, type[Settings] | tuple[str, str]] = {
    "posterior": ("inspection.settings", "PosteriorSettings"),
    "inspection": ("inspection.settings", "InspectionSettings"),
    "random-inspection": ("inspection.settings", "RandomInspectionSettings"),
    "critical-level": ("inspection.settings", "CriticalLevelSettings"),
    "plan": ("sensors.settings", "PlanSettings"),
    "campaign": ("campaign.settings", "CampaignSettings"),
    "importance": ("importance.settings", "ImportanceSettings"),
    "autopsy": ("autopsy.settings", "AutopsySettings"),
    "impute": ("fleet.settings", "ImputeSettings"),
    "deterioration": ("fleet.settings", "DeteriorationSettings"),
    "cross-validate": ("fleet.fitted_settings", "CrossValidateSettings"),
    "calibration": ("fleet.fitted_settings", "CalibrationSettings"),
    "policy": ("fleet.fitted_settings", "PolicySettings"),
}


def settings_of(analysis: str) -> type[Settings]:
    found = ANALYSES[analysis]
    kind: type[Settings] = (
        getattr(import_module(f"preposterior.analyses.{found[0]}"), found[1]) if isinstance(found, tuple) else found
    )
    return kind
