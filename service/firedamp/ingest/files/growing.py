"""The part of a file that is safe to read while a logger or a file transfer may still be writing it."""

import codecs
import re
from pathlib import Path
from shutil import copyfileobj
from typing import IO

_PACKED = (b"PK", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02", b"\x09\x04", b"\x09\x08", b"%PDF")
_DOCUMENT = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:<|\{|\[\s*[{\]])")
_LONGEST_LINE_BYTES = 2 * 1024 * 1024


def copy_whole_part(path: Path, copy: IO[bytes], *, at_rest: bool, last_line_is_whole: bool) -> bool:
    """Copies what may be read of the file. Returns whether the end of a text was held back.

    A text is cut after its last line end, since `41` may be the start of `412.5`. A workbook, an archive, a web page or
    a JSON document shows by itself whether it is whole, and is copied once it is `at_rest`.
    """
    with path.open("rb") as file:
        copyfileobj(file, copy)
    size = copy.tell()
    copy.seek(0)
    head = copy.read(4096)
    is_json_lines = head.startswith(b"{") and head.partition(b"\n")[0].rstrip().endswith(b"}")
    if head.startswith(_PACKED) or (_DOCUMENT.match(head) and not is_json_lines):
        copy.truncate(size if at_rest else 0)
        return False
    start = max(size - _LONGEST_LINE_BYTES, 0) // 4 * 4
    copy.seek(start)
    tail = copy.read()
    end = _after_last_line_end(tail, _codec(head))
    rest = tail[end:].strip(b"\0\x1a \t")
    if last_line_is_whole or (is_json_lines and at_rest and rest.endswith(b"}")):
        return False
    copy.truncate(start + end if end else 0)
    return bool(rest)


def _codec(head: bytes) -> str:
    """As far as line ends go."""
    if head.startswith(codecs.BOM_UTF32_LE):
        return "utf-32-le"
    if head.startswith(codecs.BOM_UTF32_BE):
        return "utf-32-be"
    if head.startswith(codecs.BOM_UTF16_LE) or head[1:8:2] == bytes(4):
        return "utf-16-le"
    if head.startswith(codecs.BOM_UTF16_BE) or head[0:8:2] == bytes(4):
        return "utf-16-be"
    return "ascii"


def _after_last_line_end(data: bytes, codec: str) -> int:
    end = 0
    for mark in ("\n".encode(codec), "\r".encode(codec)):
        at = data.rfind(mark)
        while at > 0 and at % len(mark):  # halves of two other characters
            at = data.rfind(mark, 0, at + len(mark) - 1)
        if at >= 0:
            end = max(end, at + len(mark))
    return end
