"""The numbers that a file declares, above its data, to stand for no value."""

import re
from collections.abc import Iterable

from firedamp.ingest.files.grid import Row

_MEANING = (
    r"(?:plus|minus|[-+])[ _]?over|(?:over|under)[ _-]?(?:range|flow|load|scale)|out[ _-]of[ _-]range|burn[ _-]?out"
    r"|missing|no[ _-]?(?:data|value|reading)|fill[ _]?value|invalid|undefined|null|nan|bad|error|fault|fail(?:ure|ed)?"
    r"|sentinel|placeholder|substitute value|not available|n/a|time-?out|comms? loss|open (?:sensor|circuit)"
    r"|sensor (?:break|open)|o/?l(?![a-z])|ovr(?![a-z])|fehlwert|ersatzwert|ungültig"
)
_NUMBER = r"(?<![\w.:/-])[-+]?\d{1,20}(?:[.,]\d{1,10})?(?:e[-+]?\d{1,3})?(?![\w:/%-]|[.,]\d)"
_AFTER = re.compile(
    rf"(?<![a-z])(?:{_MEANING})(?![a-z]{{2}}(?<!va|da|co))(?P<words>[^\d\t]{{0,40}}?)[\t ]*"
    rf"(?P<numbers>{_NUMBER}(?:(?:[\t ;,]|or|and)+{_NUMBER})*)",
    re.IGNORECASE,
)
_MEANS = r"means?|indicates?|denotes?|marks?|stands? for"
_BEFORE = re.compile(
    rf"(?:values? of )?(?P<numbers>{_NUMBER})[ \"')]*(?:{_MEANS}|=|:|is|are|for) ?(?:[a-z]+ ){{0,2}}(?:{_MEANING})",
    re.IGNORECASE,
)
_CALLED_A_MARKER = re.compile(
    rf"(?:value|code|marker|flag|indicator)(?![a-z])|\b(?:as|values of|{_MEANS})\b|(?:over|under|burn)\D*\d{{4}}",
    re.IGNORECASE,
)
_LOOKS_LIKE_ONE = re.compile(r"-.*[1-9].*|.*(?:9\.?9\.?9|8888|7777|e\+?\d\d).*|\+?(?:3276[678]|6553[45]|\d{7,})", re.I)


def declared_markers(rows: Iterable[Row]) -> dict[str, int]:
    """Each with its line. `Missing: 3` is a count, so a number must look like a marker or be called one."""
    found: dict[str, int] = {}
    for row in rows:
        text = "\t".join(row.texts())[:2000]
        for match in [*_AFTER.finditer(text), *_BEFORE.finditer(text)]:
            called = _CALLED_A_MARKER.search(match[0])
            for number in re.findall(_NUMBER, match["numbers"], re.IGNORECASE):
                if _LOOKS_LIKE_ONE.fullmatch(number) or (called and float(number.replace(",", ".")) not in (0, 1)):
                    found.setdefault(number, row.line)
    return found
