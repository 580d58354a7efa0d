"""Detects a text file's character encoding, and decodes its bytes."""

import codecs
import re
from collections.abc import Collection
from typing import NamedTuple

from preposterior.records.code_pages import LATIN_PAGES, word_cost
from preposterior.records.sheet import MOST_CHARACTERS_SHOWN, RecordsError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# This codec reads UTF-8 with or without a byte-order mark.
_UTF_8 = "utf-8-sig"
_TWO_BYTE_PAGES = ["cp932", "cp936", "cp949", "cp950"]
_OTHER_SCRIPT_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", *_TWO_BYTE_PAGES]
_UTF_16_SAMPLE_BYTES = 200
_MOST_ZERO_SHARE_IN_UTF_8 = 1 / 16
_CODE_PAGE_SAMPLE_BYTES = 2**18
_WORD_BEYOND_ASCII = re.compile(rb"(?<![A-Za-z0-9])[A-Za-z0-9]*+[\x80-\xff][A-Za-z0-9\x80-\xff]*")
# A word in UTF-8 whose characters are Latin letters or punctuation.
_LATIN_UTF_8 = re.compile(rb"(?:[\x00-\x7f]|[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2})+")
_MOST_WORDS_JUDGED = 500
_LONGEST_WORD_JUDGED = 100
# A page is beyond doubt if every other reading costs this much more.
_CLEAR_LEAD = 5.0
# Words that cost more than this for each byte beyond ASCII may not be in a Latin script.
_MOST_COST_PER_BYTE = 3.2
_LONGEST_LATIN_RUN = 4


class Decoded(NamedTuple):
    """A file's text, with a note if its bytes leave the encoding open."""

    text: str
    notes: tuple[str, ...] = ()


def unicode_encoding(data: bytes) -> str:
    """Return the Unicode encoding that the bytes appear to be in.

    A byte-order mark decides. Without one, UTF-16 is known by the zero byte that it gives each plain character.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_UTF_16_SAMPLE_BYTES]
    zeros_at_even_offsets = sample[0::2].count(0)
    zeros_at_odd_offsets = sample[1::2].count(0)
    # The zeros that pad a text to a fixed width fall at even and odd offsets alike.
    if abs(zeros_at_even_offsets - zeros_at_odd_offsets) <= _MOST_ZERO_SHARE_IN_UTF_8 * len(sample):
        return _UTF_8
    return "utf-16-be" if zeros_at_even_offsets > zeros_at_odd_offsets else "utf-16-le"


def decode(data: bytes, encoding: str | None, expected_words: Collection[str]) -> Decoded:
    """Return a file's text, in the `encoding` that the user set or else in one that is detected. Raises RecordsError.

    A file that is not Unicode is in a code page, which nothing in the file marks. The page that is taken is the one in
    which most of the `expected_words` appear, and then the one whose words look most like those of a language.
    """
    try:
        return Decoded(data.decode(encoding or unicode_encoding(data)))
    except LookupError:
        raise RecordsError(f"cannot be read as {encoding!r}, which is not an encoding.") from None
    except UnicodeError as error:
        failure = error

    is_surely_unicode = unicode_encoding(data) != _UTF_8 or data.startswith(codecs.BOM_UTF8)
    if encoding is None and not is_surely_unicode:
        distinct_words = list(dict.fromkeys(_WORD_BEYOND_ASCII.findall(data)))
        words = [word[:_LONGEST_WORD_JUDGED] for word in distinct_words[:_MOST_WORDS_JUDGED]]
        if 2 * sum(bool(_LATIN_UTF_8.fullmatch(word)) for word in words) >= len(words):
            return _decode_mixture(data)
        decoded = _decode_code_page(data, words, expected_words)
        if decoded is not None:
            return decoded
    raise RecordsError(f'cannot be read as text: {failure}. Save it as UTF-8, or set encoding, such as "cp1252".')


def _decode_mixture(data: bytes) -> Decoded:
    """Decode a file in UTF-8 to which some words in a code page were added."""
    escaped = data.decode("utf-8", "surrogateescape")
    stray_bytes = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
    stray_word = re.findall(r"\w{0,20}[\udc80-\udcff]+\w{0,20}", escaped)[0].translate(stray_bytes)
    note = (
        f"The file is in UTF-8 apart from some words, such as {stray_word!r}, which are read as cp1252. "
        "If that is garbled, save the file as UTF-8, or set encoding."
    )
    return Decoded(escaped.translate(stray_bytes), (note,))


def _decode_code_page(data: bytes, words: list[bytes], expected_words: Collection[str]) -> Decoded | None:
    """Decode a file in its likeliest code page, which is judged by its `words` that have bytes beyond ASCII."""
    costs = {
        page: page_cost + sum(word_cost(word.decode(page, "replace")) for word in words)
        for page, page_cost in LATIN_PAGES.items()
    }
    pages = [*sorted(costs, key=costs.__getitem__), *_OTHER_SCRIPT_PAGES]
    byte_count = sum(byte >= 0x80 for word in words for byte in word)
    # Only a script other than Latin has many runs of such bytes.
    runs = [len(run) for word in words for run in re.findall(rb"[\x80-\xff]{3,}", word)]
    is_mostly_runs = 2 * sum(runs) > byte_count
    is_costly = min(costs.values()) > _MOST_COST_PER_BYTE * byte_count
    looks_latin = not is_mostly_runs or not (is_costly or max(runs) > _LONGEST_LATIN_RUN)
    sample = data[:_CODE_PAGE_SAMPLE_BYTES]
    if not looks_latin:
        pages = list(dict.fromkeys([*_guess_other_scripts(sample, words), *_OTHER_SCRIPT_PAGES, *pages]))

    words_seen = {page: _count_expected_words(sample, page, expected_words) for page in pages}
    # The sort is stable, so a tie goes to the likelier page.
    pages = [page for page in sorted(pages, key=lambda page: -words_seen[page]) if _can_decode(data, page)]
    if not pages:
        return None
    best = pages[0]
    rivals = [page for page in pages[1:] if words_seen[page] == words_seen[best]]
    if looks_latin and best in costs:
        rivals = [page for page in rivals if page in costs and costs[page] < costs[best] + _CLEAR_LEAD]
    return Decoded(data.decode(best), _note_of_doubt(words, best, rivals))


def _guess_other_scripts(sample: bytes, words: list[bytes]) -> list[str]:
    """Return the pages of other scripts that suit the whole sample, and then its words alone, best first."""
    from charset_normalizer import from_bytes

    page_of_codec = {codecs.lookup(page).name: page for page in _OTHER_SCRIPT_PAGES}
    texts = (sample, b" ".join(words))
    matches = [match for text in texts for match in from_bytes(text, cp_isolation=_OTHER_SCRIPT_PAGES)]
    return [page_of_codec.get(codecs.lookup(match.encoding).name, match.encoding) for match in matches]


def _count_expected_words(sample: bytes, page: str, expected_words: Collection[str]) -> int:
    text = sample.decode(page, "replace").casefold()
    # Any table may hold ≤. That is evidence only where it takes two bytes, since elsewhere its byte is also ó or ².
    signs = ["≤"] if page in _TWO_BYTE_PAGES else []
    return sum(word.casefold() in text for word in [*expected_words, *signs] if not word.isascii())


def _can_decode(data: bytes, page: str) -> bool:
    try:
        data.decode(page)
    except UnicodeError:
        return False
    return True


def _note_of_doubt(words: list[bytes], page: str, rivals: list[str]) -> tuple[str, ...]:
    """Return a note with a word that one of the rival pages reads differently, if there is such a word."""
    for rival in rivals:
        for word in words:
            as_read = word.decode(page, "replace")[:MOST_CHARACTERS_SHOWN]
            otherwise = word.decode(rival, "replace")[:MOST_CHARACTERS_SHOWN]
            if as_read != otherwise:
                return (
                    f"The file does not show its encoding, and is read as {page}, which gives {as_read!r}. "
                    f'If that is garbled, set encoding: "{rival}", for one, gives {otherwise!r}.',
                )
    return ()
