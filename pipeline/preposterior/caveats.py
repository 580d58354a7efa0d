"""A warning as data: its kind and its facts. A stage can pass one on, and a report can word it in its own way."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from string import Formatter
from typing import Any, Literal

from preposterior.errors import listed

# The kinds of doubt that a stage's key `accept` can list.
Doubt = Literal[
    "blank-covariate",
    "dated-header",
    "late-visits",
    "matched-gammas",
    "misspelt-reading",
    "names-by-case",
    "outlier",
    "planned-work",
    "prior-conflict",
    "reversed-capacity",
    "row-order",
    "stand-in-date",
    "time-zone",
    "two-digit-year",
    "unit-in-header",
]
INHERITED = "inherited"
# Returns other words for a fact that is a caveat itself, or None to leave it in its own.
Rewording = Callable[["Caveat"], str | None]


@dataclass(frozen=True, init=False)
class Caveat:
    """A warning, or a phrase within one. Its `wording` has a field of `str.format` for each of its `facts`.

    A fact is a number, a text, another caveat, or a tuple of those. A tuple is listed, and the format of its field
    says how many of its items to show.
    """

    kind: str
    wording: str
    facts: tuple[tuple[str, Any], ...]

    def __init__(self, kind: str, wording: str, /, **facts: Any) -> None:
        vars(self).update(kind=kind, wording=wording, facts=tuple((name, _plain(facts[name])) for name in facts))

    def fact(self, name: str) -> Any:
        return dict(self.facts)[name]

    def __str__(self) -> str:
        return self.worded(lambda phrase: None)

    def worded(self, rewording: Rewording) -> str:
        """Return the text, in which `rewording` may replace any phrase."""

        def text(fact: Any, form: str) -> str:
            if isinstance(fact, Caveat):
                return fact.worded(rewording)
            if isinstance(fact, tuple):
                return listed([text(item, "") for item in fact], int(form or len(fact)))
            return format(fact, form)

        pieces = Formatter().parse(self.wording)
        own_words = (literal + (text(self.fact(name), form or "") if name else "") for literal, name, form, _ in pieces)
        return rewording(self) or "".join(own_words)


def _plain(fact: Any) -> Any:
    """Return a fact in a form that can be hashed and written as JSON."""
    if isinstance(fact, list | tuple):
        return tuple(map(_plain, fact))
    return fact.item() if hasattr(fact, "item") else fact


def quoted(kind: str, texts: Iterable[str]) -> tuple[Caveat, ...]:
    """Return a caveat for each text that was worded elsewhere, such as in a user's own analysis."""
    return tuple(Caveat(kind, "{text}", text=text) for text in texts)


def passed_on(warning: Caveat, stage: str) -> Caveat:
    """Return a stage's warning as those that read its results repeat it."""
    return Caveat(INHERITED, "This rests on {stage}, which warns: {warning}", stage=stage, warning=warning)


def state(label: object) -> Caveat:
    """Return the phrase for a state of a fit. A report gives it its name, if it has one."""
    return Caveat("state", "{label}", label=label)


def move(label: str) -> Caveat:
    """Return the phrase for a fit's move, outcome or misreading, whose label is such as `2>1`."""
    source, _, target = label.partition(">")
    return Caveat("move", "{source}>{target}", source=source, target=target)


def rate(component: str, transition: int) -> Caveat:
    """Return the phrase for the rate at which a component steps down from the state `transition`."""
    return Caveat("rate", "λ{transition} of {component}", transition=transition, component=component)


def to_json(caveats: Iterable[Caveat]) -> str:
    """Write some caveats as a list of objects, each with its `kind`, its `wording` and its `facts`."""
    return json.dumps(list(caveats), default=lambda caveat: {**vars(caveat), "facts": dict(caveat.facts)})


def from_json(text: str) -> tuple[Caveat, ...]:
    """Read what `to_json` has written."""

    def read(content: dict[str, Any]) -> object:
        is_caveat = content.keys() == {"kind", "wording", "facts"}
        return Caveat(content["kind"], content["wording"], **content["facts"]) if is_caveat else content

    return tuple(json.loads(text, object_hook=read))


def warning_attributes(caveats: Sequence[Caveat]) -> dict[str, object]:
    """Return the attributes in which a store has its warnings, as text and as data."""
    return {"warnings": list(map(str, caveats)), "warning_facts": to_json(caveats)}


def stored_caveats(attributes: Mapping[str, Any]) -> tuple[Caveat, ...]:
    """Return a store's warnings. A store that has only their text gives that."""
    if "warning_facts" in attributes:
        return from_json(attributes["warning_facts"])
    return quoted("text", attributes.get("warnings", ()))
