"""Finds installed fonts for the characters that Matplotlib's own font lacks."""

import unicodedata
from contextlib import suppress
from functools import lru_cache

from preposterior.report.wording import join_names

LACK = "No installed font has"
_EAST_ASIAN = ("CJK", "HIRAGANA", "KATAKANA", "HANGUL", "BOPOMOFO", "IDEOGRAPHIC", "FULLWIDTH", "HALFWIDTH")


@lru_cache(maxsize=32)
def families_with(characters: str) -> tuple[str, ...]:
    """Return the names of some installed fonts that have as many of the characters as any do."""
    from matplotlib import font_manager

    lacking = set(map(ord, characters))
    families = []
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first) if lacking else ():
        # A font may be damaged, or hold only coloured pictures.
        with suppress(OSError, RuntimeError, NotImplementedError):
            font = font_manager.get_font(path)
            found = {code for code in lacking if font.get_char_index(code)}
            if found:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                lacking -= found
        if not lacking:
            break
    return tuple(families)


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = path.casefold()
    return "bold" in name or "italic" in name, "sans" not in name, name


def advice(characters: str) -> str:
    """Say which fonts would draw some characters."""
    names = set()
    for character in characters:
        script = unicodedata.name(character, "").partition(" ")[0]
        if not unicodedata.category(character).startswith(("L", "M")):
            names.add("Noto Sans Symbols")
        else:
            names.add(f"Noto Sans {'CJK' if script.startswith(_EAST_ASIAN) else script.title()}")
    return (
        f"{LACK} {characters[:12]}, so the figures show boxes there. Install {join_names(sorted(names))}, "
        "and then make the report again."
    )
