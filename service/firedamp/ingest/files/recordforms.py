"""Records as people type them, brought to the form that the site's protocol wants: `Used MWh`, `Propane`, `Remarks`.

Nothing here knows a protocol. The keys come from the site's record classes, and a word is respelt only if the site
refuses it as typed and accepts it respelt. What cannot be placed is left as it is, for validation to name.
"""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Any

from pydantic import ValidationError

from firedamp.ingest.files.headings import split_unit
from firedamp.ingest.files.names import normal
from firedamp.site import Site
from firedamp.site.errors import explain
from firedamp.site.record_kinds import classes_by_kind

_REMARK = re.compile(r"remarks?|comments?|notes|description|bemerkung(?:en)?")
_BOOKKEEPING = re.compile(
    r"(?:invoice|receipt|order|ticket|cert|account|po|ref|entered|updated|cost|price|paid|serial|row).*|id|no|nr|"
)
_HASHES = re.compile(r"[0-9A-Fa-f,;\s]{32,}")
_DOES_NOT_APPLY = re.compile(r"[-–—]+|n/?a", re.IGNORECASE)
# 1.234 is left out, since it may be a thousand.
_MEASURED = re.compile(r"(?P<number>\d{1,12}(?:\.\d\d?)?) ?(?P<unit>[A-Za-z][A-Za-z .]{0,20})")
_UNIT_WORDS = {"gallon": "gal", "usgal": "gal", "usgallon": "gal", "gal": "gal", "shortton": "short-ton"}
_NOTE_CHARACTERS = 2000
_HEADINGS_CACHED = 8192  # each is asked about for every row

_split_unit = lru_cache(_HEADINGS_CACHED)(split_unit)


@lru_cache(_HEADINGS_CACHED)
def _resembles(heading: str, keys: tuple[str, ...]) -> bool:
    return bool(get_close_matches(heading, keys, cutoff=0.7))


def folded(text: str) -> str:
    """`Used (MWh)` and `used_mwh` are alike when folded."""
    return re.sub(r"[\W_]", "", normal(text))


class RecordForms:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._classes = classes_by_kind(site)
        self._all_keys = {folded(key) for kind in self._classes for key in self._keys(kind)}
        self._names = {folded(name): name for _, table in site if isinstance(table, Mapping) for name in table}
        self._folded = cache(folded)
        self._folded_keys = {kind: {folded(key): key for key in self._keys(kind)} for kind in self._classes}
        self._spellings: dict[tuple[str, str, str], str] = {}

    def _keys(self, kind: str) -> list[str]:
        return [field.alias or name for name, field in self._classes[kind].model_fields.items()]

    def fitted(self, typed: dict[str, Any]) -> dict[str, Any]:
        """`typed` has the file's headings as its keys. Raises ValueError if two of them mean one key."""
        kind = next((kind for kind in self._classes if folded(kind) == folded(str(typed.get("kind")))), None)
        if kind is None:
            return typed
        record: dict[str, Any] = {}
        remarks = []
        for heading, value in typed.items():
            entries = self._entries(kind, heading, value, typed)
            if entries is None:
                remarks.append(str(value) if _REMARK.fullmatch(self._folded(heading)) else f"{heading}: {value}")
            elif clash := next((key for key in entries if record.get(key, entries[key]) != entries[key]), None):
                raise ValueError(f"two columns give `{clash}`, and they differ")
            else:
                record |= entries
        record["kind"] = kind
        if remarks:
            record["note"] = "; ".join(filter(None, [record.get("note"), *remarks]))[:_NOTE_CHARACTERS]
        own_keys = self._keys(kind)
        for key in record:
            if key in own_keys:
                record[key] = self._respelt(record, key)
        return record

    def _entries(self, kind: str, heading: str, value: Any, typed: dict[str, Any]) -> dict[str, Any] | None:
        """What a cell adds to the record; None if it is a remark."""
        keys = self._folded_keys[kind]
        word = self._folded(heading)
        if word in ("attachment", "attachments") and isinstance(value, str):
            # A file's name is a remark. A SHA-256 with a digit missing must be refused instead.
            return {"attachments": re.findall(r"\w+", value)} if _HASHES.fullmatch(value) else None
        if word == "amount" and "unit" in keys and (measured := _MEASURED.fullmatch(str(value))):
            return {"amount": float(measured["number"]), "unit": measured["unit"]}
        if word in keys:
            return {keys[word]: value}
        name, unit = _split_unit(heading)
        if self._folded(name) in keys and unit and "unit" in keys and self._folded(name) != "unit":  # Amount (gal)
            return {keys[self._folded(name)]: value, "unit": unit}
        if word in ("date", "datetime") and "time" in keys and "time" not in map(self._folded, typed):
            return {"time": value}
        if _REMARK.fullmatch(word):
            return None
        if _DOES_NOT_APPLY.fullmatch(str(value)):  # in a column that is for another kind of record
            return {}
        misspelt = _resembles(word, tuple(keys)) or self._folded(name) in keys
        if misspelt or word in self._all_keys:
            return {heading: value}
        # An amount or a date that is set aside in silence may be one that the figures needed.
        is_words = isinstance(value, str) and value[:1].isalpha() and value.casefold() not in ("yes", "no")
        return None if is_words or _BOOKKEEPING.fullmatch(word) else {heading: value}

    def _respelt(self, record: dict[str, Any], key: str) -> Any:
        value = record[key]
        if isinstance(value, dict):
            names = [name if name in self._names.values() else self._names.get(folded(name), name) for name in value]
            return dict(zip(names, value.values(), strict=True)) if len(set(names)) == len(names) else value
        if not isinstance(value, str) or key in ("kind", "note") or not re.search(r"[^\W\d_]{2}", value):
            return value
        asked = record["kind"], key, value
        if asked not in self._spellings:
            accepted = (word for word in self._variants(value) if not self._is_refused(record, key, word))
            spelling = next(accepted, value)
            if not self._faults(record | {key: spelling}):  # a fault elsewhere may have hidden one in this word
                self._spellings[asked] = spelling
            return spelling
        return self._spellings[asked]

    def _variants(self, word: str) -> list[str]:
        parts = re.split(r"[ _-]+", normal(word).removesuffix("."))
        variants = [word, self._names.get(folded(word), word), "-".join(parts), "_".join(parts), " ".join(parts)]
        if unit := _UNIT_WORDS.get(folded(word).removesuffix("s")):
            variants.append(unit)
        if truth := {"yes": "true", "no": "false"}.get(normal(word)):
            variants.append(truth)
        return list(dict.fromkeys([*variants, word.upper()]))

    def _is_refused(self, record: dict[str, Any], key: str, word: str) -> bool:
        faults = self._faults(record | {key: word})
        return any(path.endswith(key) or repr(word) in message.partition(";")[0] for path, message in faults)

    def _faults(self, record: dict[str, Any]) -> list[tuple[str, str]]:
        try:
            valid = self._classes[record["kind"]].model_validate(record)
        except ValidationError as error:
            return list(explain(error, record).problems)
        fields: dict[str, Any] = {name: getattr(self._site, name) for name in type(self._site).model_fields}
        fields["records"] = (valid,)
        trial = type(self._site).model_construct(**fields)
        return [problem for problem in trial.problems() if problem.path.startswith("records[")]
