"""E-mail addresses, in the plain form that every mail server takes and no header needs to quote."""

import re

_WORD = r"[A-Za-z0-9#$&'*+/=^_`{|}~-]+"
_LABEL = r"[A-Za-z0-9]+(?:-+[A-Za-z0-9]+)*"
_ADDRESS = re.compile(rf"{_WORD}(?:\.{_WORD})*@{_LABEL}(?:\.{_LABEL})*")
_LONGEST = 254  # RFC 5321


def mail_address(text: str) -> str:
    """`text` without the space around it. Raises ValueError."""
    address = text.strip()
    if len(address) > _LONGEST or not _ADDRESS.fullmatch(address):
        raise ValueError(f"{text[:60]!r} is not one address such as name@example.com, in ASCII and without a name")
    return address
