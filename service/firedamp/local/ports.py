"""Free loopback ports."""

import random
import socket
from pathlib import Path

from firedamp.local.files import write_private

HOST = "127.0.0.1"

# Below the range that the kernel hands to outgoing connections, one of which could otherwise take a server's port
# while that server restarts.
_CANDIDATES = range(20_000, 32_000)


def check_free(port: int) -> None:
    """Raise OSError if a server could not listen on the port."""
    with socket.create_server((HOST, port)):
        pass


def is_free(port: int) -> bool:
    try:
        check_free(port)
    except OSError:
        return False
    return True


def free_port() -> int:
    while not is_free(port := random.SystemRandom().choice(_CANDIDATES)):
        pass
    return port


def remembered_port(path: Path) -> int:
    """The port kept in a file, so that clients find a server where it was; a new one if that is taken."""
    if not path.exists() or not is_free(port := int(path.read_text())):
        # Another server's port looks free until that server has started.
        promised = {other.read_text().strip() for other in path.parent.glob("*.port")}
        while str(port := free_port()) in promised:
            pass
        write_private(path, f"{port}\n")
    return port
