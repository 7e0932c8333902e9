"""The two ways to run a node in a process: as the daemon, or for one command."""

import asyncio
import gc
import logging
import signal

from syncd.daemon.api import local_api
from syncd.daemon.command import Progress
from syncd.daemon.home import Home
from syncd.daemon.node import Node
from syncd.daemon.registry import COMMANDS

log = logging.getLogger(__name__)


async def run_daemon(home: Home) -> None:
    """Returns after SIGTERM or SIGINT. A second signal ends the process at once."""
    gc.set_threshold(50_000)  # a batch makes many short-lived objects, and hardly any cycles
    loop = asyncio.get_running_loop()
    hangup = asyncio.Event()
    serving = asyncio.create_task(_serve(home, hangup))
    signals = (signal.SIGTERM, signal.SIGINT)

    def stop() -> None:
        serving.cancel()
        for number in signals:
            signal.signal(number, signal.SIG_DFL)

    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    for number in signals:
        loop.add_signal_handler(number, stop)
    await asyncio.wait([serving])
    if not serving.cancelled():
        serving.result()
    log.info("stopped")


async def run_command(home: Home, command: str, arguments: bytes, progress: Progress) -> bytes:
    """Raises HomeBusy, having done nothing, if another process is at work in the home."""
    async with Node(home) as node:
        return await COMMANDS[command].run(node, arguments, progress)


async def _serve(home: Home, hangup: asyncio.Event) -> None:
    async with Node(home, daemon=True) as node, local_api(node):
        log.info(
            'node "%s" listens on %s; its id is %s', node.config.node.name, node.listen, node.identity.id
        )
        while await hangup.wait():
            hangup.clear()
            await node.reload()
