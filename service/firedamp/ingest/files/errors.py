"""The exceptions of the file reader, and the wording that its messages share."""

import re
from collections.abc import Sequence


class FileError(Exception):
    """The file as a whole cannot be read. `setting` is the `[files]` key that would settle it, if there is one."""

    def __init__(self, cause: str, *, line: int | None = None, setting: str | None = None, to: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.line = line
        self.setting = setting
        self.file: str | None = None
        self.sheet: str | None = None
        self._to = to

    def __str__(self) -> str:
        place = [self.file, self.sheet and f"sheet {quoted(self.sheet)}", self.line and f"line {self.line}"]
        where = ", ".join(part for part in place if part)
        message = f"{where}: {self.cause}" if where else self.cause
        return f"{message}. {advice(self.setting, self._to)}" if self.setting else message


class NoTable(FileError):
    """Nothing here is a table of this site's readings, at least as the text was split or the header chosen."""


class NoRows(NoTable):
    """The file is empty, or has only its header. Among several files, that is no reason to stop."""


class NotReadings(NoTable):
    """The file has none of the site's channels. In a folder or a zip, it is passed over."""


class OpenDateOrder(FileError):
    """No date in the file says whether the day or the month comes first. Other files may."""


class OtherEnd(FileError):
    """The file's times mark one end of each interval, and the site's the other."""


class SeveralInstruments(FileError):
    """One channel would get the rows of all of `labels`."""

    labels: Sequence[str] = ()


class FileTooLarge(FileError):
    """The file is past one of the reader's limits."""


def says_no_rows(message: str) -> bool:
    """Whether a refusal is a `NoRows`. From the upload route, a command gets only the words."""
    return bool(re.search(r": (?:there are no rows(?: under the header)?|(?:the file )?is empty)$", message))


def says_not_readings(message: str) -> bool:
    """Likewise for `NotReadings`."""
    kinds = r"a PDF|a picture|a web page without|an Office"
    return bool(re.search(rf": no (?:column|tag) is a channel|: found no columns\.|: the file is (?:{kinds})", message))


def advice(setting: str, to: str = "") -> str:
    """Names a setting in both places where it can be given."""
    return f"Set [files] {setting} (--{setting.replace('_', '-')}){f' to {to}' if to else ''}."


def quoted(text: object, limit: int = 60) -> str:
    """A piece of the file, short and free of control characters, for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "…")
