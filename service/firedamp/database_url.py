"""The parameters of a PostgreSQL URL. Each one that libpq knows is honoured or refused, never passed over."""

import re
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_TLS_VERSIONS = ("TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3")

# The driver reads these as libpq does. Where there are values, they are all that it takes.
_FOR_DRIVER: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("host", "port", "dbname", "user", "password", "passfile", "service", "krbsrvname"), ()),
    **dict.fromkeys(("sslcert", "sslkey", "sslpassword", "sslrootcert", "sslcrl"), ()),
    "options": (),
    "gsslib": ("gssapi", "sspi"),
    "sslmode": _SSL_MODES,
    "sslnegotiation": ("postgres", "direct"),
    "ssl_min_protocol_version": _TLS_VERSIONS,
    "ssl_max_protocol_version": _TLS_VERSIONS,
    "target_session_attrs": ("any", "read-write", "read-only", "primary", "standby", "prefer-standby"),
}
_NUMBERS = (
    "connect_timeout",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_count",
    "tcp_user_timeout",
)
# Sessions always speak UTF-8, and are always called firedamp, since that is how an abandoned one is found.
_OVERRULED = ("application_name", "fallback_application_name", "client_encoding")

_BY_CERTIFICATE = "have the server prove who it is with sslmode=verify-full and sslrootcert"
_BY_PASSWORD = "sign in with a password or a client certificate"

# What the driver cannot do: the values that do not insist on it, and what to do instead.
_UNSUPPORTED: dict[str, tuple[tuple[str, ...], str]] = {
    "channel_binding": (("disable", "prefer"), _BY_CERTIFICATE),
    "require_auth": ((), _BY_CERTIFICATE),
    "requirepeer": ((), _BY_CERTIFICATE),
    "gssencmode": (("disable", "prefer"), "encrypt with sslmode=verify-full"),
    "gssdelegation": (("0",), "Firedamp needs no delegated credentials"),
    "sslcertmode": (("allow",), "a client certificate is offered whenever there is one"),
    "sslcompression": (("0",), "PostgreSQL does not compress TLS either"),
    "sslcrldir": ((), "put the revocation lists in one file, and name it with sslcrl"),
    "sslkeylogfile": ((), "set SSLKEYLOGFILE"),
    "sslsni": (("1",), "the host's name is always sent"),
    "hostaddr": ((), "give the name or the address as the host"),
    "replication": (("0", "false", "off", "no"), "Firedamp needs an ordinary connection"),
    "min_protocol_version": (("3.0",), "Firedamp speaks protocol 3.0"),
    "max_protocol_version": (("3.0", "3.2", "latest"), "Firedamp speaks protocol 3.0"),
    **dict.fromkeys(("scram_client_key", "scram_server_key"), ((), _BY_PASSWORD)),
    **dict.fromkeys(("oauth_issuer", "oauth_client_id", "oauth_client_secret", "oauth_scope"), ((), _BY_PASSWORD)),
}

SYSTEM_AUTHORITIES = "system"
"""The value of `sslrootcert` that stands for the authorities that the operating system trusts."""


@dataclass(frozen=True, repr=False)
class DatabaseUrl:
    credentials: str
    """`USER:PASSWORD@`, as it was written."""
    servers: list[str]
    """Each `HOST:PORT`, as it was written."""
    path: str
    for_driver: dict[str, str]
    numbers: dict[str, int]
    """The timeouts and keepalives."""
    shuffled: bool
    """Whether the servers are tried in random order."""
    server_settings: dict[str, str]
    """The parameters that libpq does not know, such as `search_path`. They are settings of the session."""

    def of_server(self, server: str, **replaced: str) -> str:
        """The URL that the driver gets for one of the servers."""
        return f"postgresql://{self.credentials}{server}{self.path}?{urlencode(self.for_driver | replaced)}"


def parse(url: str) -> DatabaseUrl:
    """Raises a ValueError that names the parameter at fault, and never shows a password."""
    parts = urlsplit(url)
    credentials, at, servers = parts.netloc.rpartition("@")
    given = _parameters(parts.query)
    _translate_old_names(given)
    _refuse_unsupported(given)
    for name, choices in _FOR_DRIVER.items():
        _check_choice(given, name, choices)
    _check_choice(given, "load_balance_hosts", ("disable", "random"))
    if given.get("sslrootcert") == SYSTEM_AUTHORITIES and given.setdefault("sslmode", "verify-full") != "verify-full":
        raise ValueError("sslrootcert=system needs sslmode=verify-full, since anybody can get such a certificate")

    listed = _with_ports(servers.split(","), given)
    user, _, password = credentials.partition(":")
    for name, written in {"user": user, "password": password, "dbname": parts.path[1:], "host": servers}.items():
        if written and name in given and given[name] not in (unquote(written), parts.hostname):
            raise ValueError(f"{name} is given twice, before and after the ?; keep one")

    known = {*_FOR_DRIVER, *_NUMBERS, *_OVERRULED, *_UNSUPPORTED, "load_balance_hosts"}
    server_settings = {name: value for name, value in given.items() if name not in known}
    for name in server_settings:
        # The server would refuse a misspelt sslmode too, but only after the password had been sent without it.
        if "ssl" in name.lower() or "tls" in name.lower():
            raise ValueError(f"there is no parameter {name}; TLS is set with sslmode and sslrootcert")
    return DatabaseUrl(
        credentials=credentials + at,
        servers=listed,
        path=parts.path,
        for_driver={name: given[name] for name in _FOR_DRIVER if name in given},
        numbers={name: _number(name, given[name]) for name in _NUMBERS if name in given},
        shuffled=given.get("load_balance_hosts") == "random",
        server_settings=server_settings,
    )


def _parameters(query: str) -> dict[str, str]:
    """As in libpq, the last of two counts, and one without a value is not set."""
    try:
        return dict(parse_qsl(query.rstrip("&"), strict_parsing=True))
    except ValueError:
        raise ValueError("each parameter after the ? must look like NAME=VALUE; in a value write & as %26") from None


def _translate_old_names(given: dict[str, str]) -> None:
    if "database" in given:
        given.setdefault("dbname", given.pop("database"))
    for name, required in (("ssl", "true"), ("requiressl", "1")):
        value = given.pop(name, None)
        if value == required:
            if given.setdefault("sslmode", "require") in ("disable", "allow", "prefer"):
                raise ValueError(f"{name}={value} contradicts sslmode={given['sslmode']}; keep one")
        elif value is not None and (name, value) != ("requiressl", "0"):
            raise ValueError(f"{name} can only be {required}; use sslmode instead")


def _refuse_unsupported(given: dict[str, str]) -> None:
    for name, (harmless, advice) in _UNSUPPORTED.items():
        if name in given and given[name] not in harmless:
            unless = f" unless it is {' or '.join(harmless)}" if harmless else ""
            raise ValueError(f"{name} is not supported{unless}. Take it out; {advice}")


def _check_choice(given: dict[str, str], name: str, choices: tuple[str, ...]) -> None:
    def plain(value: str) -> str:
        return value.lower().replace("_", "-")

    if choices and name in given:
        meant = [choice for choice in choices if plain(choice) == plain(given[name])]
        if not meant:
            raise ValueError(f"{name} must be one of {', '.join(choices)}")
        given[name] = meant[0]


def _with_ports(servers: list[str], given: dict[str, str]) -> list[str]:
    """The driver would ignore the parameter `port` beside a host that is written before the ?."""
    if "port" not in given:
        return servers
    ports = given["port"].split(",")
    for port in ports:
        _number("port", port)
    if servers == [""]:
        return servers
    if len(ports) == 1:
        ports *= len(servers)
    if len(ports) != len(servers):
        raise ValueError("port must be one number, or one for each host")
    listed = []
    for server, port in zip(servers, ports, strict=True):
        host = re.sub(r":[0-9]+$", "", server)
        if server not in (host, f"{host}:{port}"):
            raise ValueError("port is given twice, before and after the ?; keep one")
        listed.append(f"{host}:{port}")
    del given["port"]
    return listed


def _number(name: str, value: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,9}", value):
        raise ValueError(f"{name} must be a whole number")
    return int(value)
