"""Keep child processes running."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from firedamp.local.files import LocalError
from firedamp.local.process import Process

_LONGEST_PAUSE_S = 30.0
_STABLE_AFTER_S = 60.0


@dataclass
class _Watched:
    process: Process
    launch: Callable[[], None]
    launched: float
    pause_s: float = 0.0
    due: float | None = None


class Supervisor:
    """Starts again whatever ends, after a pause that doubles while it keeps ending."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._watched: list[_Watched] = []

    def watch(self, process: Process, launch: Callable[[], None]) -> None:
        self._watched.append(_Watched(process, launch, time.monotonic()))

    def run(self) -> None:
        """Return only by an exception, such as KeyboardInterrupt."""
        while True:
            time.sleep(0.25)
            for watched in self._watched:
                try:
                    self._tend(watched, time.monotonic())
                except (LocalError, OSError) as error:  # a full disk, say: the others carry on, and we try again
                    self._tell(f"{watched.process.name}: {error}")

    def _tend(self, watched: _Watched, now: float) -> None:
        process = watched.process
        if process.pid is not None:
            process.trim_log()
        elif watched.due is None:
            stable = now - watched.launched > _STABLE_AFTER_S
            watched.pause_s = 1.0 if stable else min(max(1.0, 2 * watched.pause_s), _LONGEST_PAUSE_S)
            watched.due = now + watched.pause_s
            self._tell(f"{process.name} ended and restarts in {watched.pause_s:.0f} s. See {process.log}")
        elif now >= watched.due:
            watched.due = None
            watched.launched = now
            watched.launch()
