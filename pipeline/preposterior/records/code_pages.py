"""Scores how unlike the words of a European language a word is, as a code page would have it.

The wrong page gives symbols within words, capitals after small letters, and letters that no one language has together
or puts in that place. Each of those adds to a word's cost, which is roughly minus the logarithm of its chance.
"""

import re
import unicodedata
from itertools import pairwise

# Each page has a cost of its own, by how seldom tables are saved in it.
LATIN_PAGES = {"cp1252": 0.0, "cp1250": 1.1, "cp850": 1.2, "mac_roman": 1.3, "cp1254": 2.0, "cp437": 2.0, "cp1257": 3.0}

_ALPHABETS = {
    "French": "àâæçéèêëîïôœùûüÿ",
    "German": "äöüßé",
    "Spanish and Catalan": "áéíóúñüàèòçï",
    "Portuguese": "áàâãçéêíóôõúü",
    "Italian": "àèéìòóù",
    "Danish and Norwegian": "æøåé",
    "Swedish, Finnish and Estonian": "åäöéõüšž",
    "Icelandic": "áéíóúýþæöð",
    "Polish": "ąćęłńóśźż",
    "Czech and Slovak": "áčďéěíňóřšťúůýžäĺľôŕ",
    "Hungarian": "áéíóöőúüű",
    "Romanian": "ăâîşţ",
    "Croatian and Slovene": "čćđšž",
    "Turkish": "çğıöşüâ",
    "Latvian and Lithuanian": "āčēģīķļņšūžąęėįų",
}
_LETTER_SETS = [frozenset(letters) for letters in _ALPHABETS.values()]
_LETTERS = frozenset().union(*_LETTER_SETS)
_COMMON_LETTERS = "éèáíóäöüßñçãåøæł"
_RARE_LETTERS = "ÿûïþðĺŕľďťňźűģķļņįų"
_VOWELS = "aeiouyàáâãäåæèéêëìíîïòóôõöøœùúûüýÿąęěůőűăıāēīūėįų"
_VOWEL = f"[{_VOWELS}]"
_CONSONANT = rf"[^\W\d{_VOWELS}]"
# The places in a word in lower case in which a letter seldom stands.
_ODD_PLACE = re.compile(
    "|".join(
        [
            rf"(?<!{_VOWEL})[ßïëÿðğñ]",
            rf"[ñç](?={_CONSONANT})|ñ$|ç(?=[ei])",
            r"[ãõ](?![oe]|s?$)|œ(?![ui])|î(?![tlnm])",
            r"[ìòù](?=\w)|^[ìòùęąůěőűý]",
            r"[śźćń](?=[aeiouy])",
            rf"(?<={_CONSONANT})[śźżćńšžčňťďľđşţþ](?={_CONSONANT})",
            rf"(?<={_VOWEL})[áàâäåæèêíóôöøúû](?={_VOWEL})",
            rf"(?<={_CONSONANT})è$|^è(?={_VOWEL})|è(?=[aiouy])",
            r"(?<![bdfmnptv])ě|(?<=ei)á|ß(?=[dgjlmnr]a)|(?<=[^aeiouy])þ",
        ]
    )
)
# The places in which a symbol is usual. They include the space that does not break.
_USUAL_SYMBOL = re.compile(
    r"(?<!^[A-Z])\xa0|\xa0(?![a-z])|(?<![^\W\d])[–—](?![a-z])|(?<=[a-z])[–—](?=[A-Z0-9])|(?<=[A-Z])[–—](?=[0-9])|(?<=[^\W\d])’(?=\w)|(?<=s)’$|^[“„«‘¿¡§±Ø]|^[£€≤≥](?=[0-9]|$)|(?<=[0-9])[€°ºª½¼¾‰]|(?<=[0-9])×(?=[0-9])"
    r"|^°(?=[CF]?$)|(?<=^[Nn])[°º]|(?<=m)[²³]$|µ(?=[mgsSAl]$)"
)
# A word may end with one of these, but more often that is a letter in another page.
_CLOSING_SYMBOL = re.compile(r"[”“»…®™]$")
_USUAL_COST = 1.0
_ODD_COST = 3.0
_WRONG_COST = 8.0


def word_cost(word: str) -> float:
    """Return how unlikely a word is. It has only letters, digits, and characters beyond ASCII."""
    rest, usual_symbols = _USUAL_SYMBOL.subn(" ", word)
    rest, closing_symbols = _CLOSING_SYMBOL.subn("", rest)
    return _USUAL_COST * usual_symbols + _ODD_COST * closing_symbols + sum(map(_cost_of_letters, rest.split(" ")))


def _cost_of_letters(word: str) -> float:
    lower_case = word.replace("İ", "ı").lower()
    accented = [letter for letter in lower_case if not letter.isascii()]
    if not accented:
        return 0.0
    cost = sum(map(_character_cost, accented))
    cost += _ODD_COST * len(_ODD_PLACE.findall(lower_case))

    letters = _LETTERS.intersection(accented)
    strangers = min(len(letters - alphabet) for alphabet in _LETTER_SETS)
    cost += 2 * _ODD_COST * strangers
    if not re.search(_VOWEL, lower_case) or re.search(r"[0-9]", word) or len(word) == 1:
        cost += _ODD_COST / 2
    if re.search(f"(?:(?![a-z]){_VOWEL}){{3}}", lower_case):
        cost += _ODD_COST
    return cost + _cost_of_case(word)


def _character_cost(character: str) -> float:
    if character not in _LETTERS:
        is_no_text = unicodedata.category(character).startswith("C") or character >= "\u2500"
        return 2 * _WRONG_COST if is_no_text else _WRONG_COST
    if character in _COMMON_LETTERS:
        return _USUAL_COST
    return _ODD_COST if character in _RARE_LETTERS else 2 * _USUAL_COST


def _cost_of_case(word: str) -> float:
    """Return the cost of a word that is not in capitals, in small letters, or in small letters after one capital."""
    # The letter ß has no capital in these pages.
    letters = [letter for letter in word if letter.isalpha() and letter != "ß"]
    cost = 0.0
    for index, (left, right) in enumerate(pairwise(letters)):
        rises = left.islower() and right.isupper()
        falls_late = index > 0 and left.isupper() and right.islower() and letters[index - 1].isupper()
        concerned = letters[index - 1 : index + 2] if falls_late else [left, right]
        if (rises or falls_late) and not "".join(concerned).isascii():
            cost += 2 * _ODD_COST
    # Names start with a capital more often than not.
    if letters and letters[0].islower() and not letters[0].isascii():
        cost += _USUAL_COST
    return cost
