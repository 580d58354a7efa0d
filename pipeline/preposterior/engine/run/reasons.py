"""Says why a stage must compute, by comparing its jobs' inputs with the record of its last run."""

import zlib
from collections import Counter
from collections.abc import Mapping

from preposterior.engine.cache.history import StageHistory
from preposterior.engine.keys.inputs import CODE, METHOD
from preposterior.engine.protocol import Label
from preposterior.key_marks import DERIVED

# The names of the inputs that are not settings. Each reads well before "changed".
ANALYSIS = "analysis"
UPSTREAM = "a stage that it reads"
# A change to one of these brings other code and other inputs with it, which is no news. So only the first is given.
_OVERRIDING_CHANGES = (ANALYSIS, METHOD, "precision")
_MOST_REASONS = 4


def checksum(text: str) -> int:
    """Return the short checksum by which a run records the text of an input."""
    return zlib.crc32(text.encode(errors="replace"))


class Reasons:
    """Collects the reasons for all the jobs that a stage must compute."""

    def __init__(self, earlier: StageHistory, *, cache_is_damaged: bool) -> None:
        self._earlier_checksums = {name: set(values) for name, values in earlier.inputs.items()}
        self._earlier_sweep = {name: set(labels) for name, labels in earlier.sweep.items()}
        self._cache_is_damaged = cache_is_damaged
        self._counts = Counter[str]()

    def add(self, current: Mapping[str, int], parameters: Mapping[str, Label], *, resumes: bool) -> None:
        """Note the reasons for one job, from the checksums of its inputs and the parameters of its cell."""
        changed = [name for name, value in current.items() if value not in self._earlier_checksums.get(name, ())]
        new_values = [name for name, label in parameters.items() if label not in self._earlier_sweep.get(name, ())]
        if new_values and CODE not in changed:
            self._counts.update(f"new values of {name}" for name in new_values)
        elif changed:
            self._counts.update(f"{name} changed" for name in self._worth_naming(changed))
        elif resumes:
            self._counts["resuming"] += 1
        elif self._cache_is_damaged:
            self._counts["the cache is damaged"] += 1
        else:
            self._counts["not in the cache"] += 1

    def _worth_naming(self, changed: list[str]) -> list[str]:
        for name in _OVERRIDING_CHANGES:
            if name in changed:
                return [name]
        # What is derived from several settings has no name that the user would know.
        settings = [name for name in changed if name != DERIVED.name]
        if not settings:
            return ["a setting"]
        # A setting that is new has usually come with a change to one that was there before, which says more.
        settings_of_last_run = [name for name in settings if name in self._earlier_checksums]
        return settings_of_last_run or settings

    def summary(self) -> str:
        """Return the commonest reasons as one phrase."""
        reasons = [reason for reason, _ in self._counts.most_common()]
        if len(reasons) > _MOST_REASONS:
            reasons[_MOST_REASONS:] = [f"and {len(reasons) - _MOST_REASONS} more"]
        return "; ".join(reasons)
