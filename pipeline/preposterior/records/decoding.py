"""Detects a text file's character encoding, and decodes its bytes."""

import codecs
import re
from collections.abc import Collection

from preposterior.records.sheet import RecordsError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# This codec reads UTF-8 with or without a byte-order mark.
_UTF_8 = "utf-8-sig"
_WINDOWS_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)]
_OLDER_PAGES = ["cp850", "cp437", "mac_roman"]
_UTF_16_SAMPLE_BYTES = 200
_MOST_ZERO_SHARE_IN_UTF_8 = 1 / 16
_CODE_PAGE_SAMPLE_BYTES = 2**18


def unicode_encoding(data: bytes) -> str:
    """Return the Unicode encoding that the bytes appear to be in.

    A byte-order mark decides. Without one, UTF-16 is known by the zero byte that it gives each plain character.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_UTF_16_SAMPLE_BYTES]
    if sample.count(0) <= _MOST_ZERO_SHARE_IN_UTF_8 * len(sample):
        return _UTF_8
    zeros_at_even_offsets = sample[0::2].count(0)
    zeros_at_odd_offsets = sample[1::2].count(0)
    return "utf-16-be" if zeros_at_even_offsets > zeros_at_odd_offsets else "utf-16-le"


def decode(data: bytes, encoding: str | None, expected_words: Collection[str]) -> str:
    """Return a file's text, in the `encoding` that the user set or else in one that is detected. Raises RecordsError.

    A file that is not Unicode is in a code page, which nothing in the file marks. The page that is taken is the one in
    which most of the `expected_words` appear.
    """
    try:
        return data.decode(encoding or unicode_encoding(data))
    except LookupError:
        raise RecordsError(f"cannot be read as {encoding!r}, which is not an encoding.") from None
    except UnicodeError as error:
        failure = error

    is_surely_unicode = unicode_encoding(data) != _UTF_8 or data.startswith(codecs.BOM_UTF8)
    if encoding is None and not is_surely_unicode:
        # Any table may hold ≤, which marks a time by which a component had failed.
        for page in _rank_code_pages(data[:_CODE_PAGE_SAMPLE_BYTES], [*expected_words, "≤"]):
            try:
                return data.decode(page)
            except UnicodeError:
                continue
    raise RecordsError(f'cannot be read as text: {failure}. Save it as UTF-8, or set encoding, such as "cp1252".')


def _rank_code_pages(sample: bytes, expected_words: list[str]) -> list[str]:
    """Return the code pages, starting with those in which the sample holds the most expected words."""
    pages = _WINDOWS_PAGES + _OLDER_PAGES
    # Only a script other than Latin has runs of such bytes, and only then is there enough for a statistical guess.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_WINDOWS_PAGES)]
        pages = guesses + pages

    words_seen = {}
    for page in pages:
        text = sample.decode(page, "replace").casefold()
        words_seen[page] = sum(word.casefold() in text for word in expected_words)
    # The sort is stable, so a tie goes to the statistical guess, and then to the order of the lists above.
    return sorted(words_seen, key=lambda page: words_seen[page], reverse=True)
