"""From a text file's bytes to its text."""

import codecs
import re
from collections.abc import Collection

from preposterior.records.sheet import RecordsError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)]
_OLDER_PAGES = ["cp850", "cp437", "mac_roman"]
_SAMPLE = 2**18


def unicode_encoding(data: bytes) -> str:
    """By its byte-order mark, or by the zero bytes that UTF-16 gives plain characters."""
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    unmarked = "utf-8-sig" if 16 * (even + odd) <= len(data[:200]) else "utf-16-be" if even > odd else "utf-16-le"
    return next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)


def decode(data: bytes, encoding: str | None, expected: Collection[str]) -> str:
    """A code page is not marked. It is the one in which most of the `expected` words appear."""
    try:
        return data.decode(encoding or unicode_encoding(data))
    except LookupError:
        raise RecordsError(f"cannot be read as {encoding!r}, which is not an encoding.") from None
    except UnicodeError as error:
        failure = error
    if encoding is None and unicode_encoding(data) == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8):
        for page in _likely_pages(data[:_SAMPLE], [word.casefold() for word in (*expected, "≤")]):
            try:
                return data.decode(page)
            except UnicodeError:
                continue
    raise RecordsError(f'cannot be read as text: {failure}. Save it as UTF-8, or set encoding, such as "cp1252".')


def _likely_pages(sample: bytes, words: list[str]) -> list[str]:
    pages = _CODE_PAGES + _OLDER_PAGES
    # Only a script other than Latin has runs of such bytes, and only then is there enough for a statistical guess.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        pages = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)] + pages
    texts = {page: sample.decode(page, "replace").casefold() for page in pages}
    return sorted(texts, key=lambda page: -sum(word in texts[page] for word in words))
