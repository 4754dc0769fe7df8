"""Running a role (the API, a consumer, a worker or the demo) as a process."""

import asyncio
import signal
from collections.abc import Awaitable, Callable

from firedamp import logs
from firedamp.settings import Settings


def run_role(
    role: Callable[[Settings, asyncio.Event], Awaitable[None]],
    loop_factory: Callable[[], asyncio.AbstractEventLoop] | None = None,
) -> None:
    """Run a role until SIGTERM or Ctrl-C, which let it finish the work in hand."""
    settings = Settings()
    logs.configure(settings)

    async def main() -> None:
        stop = asyncio.Event()
        for signum in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(signum, stop.set)
        await role(settings, stop)

    with asyncio.Runner(loop_factory=loop_factory) as runner:
        runner.run(main())
