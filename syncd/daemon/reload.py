"""Notices that config.toml was edited."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

LOOK_EVERY = 0.5
_SETTLE = 0.1


async def follow_file(path: Path, reload: Callable[[], Awaitable[None]]) -> None:
    """Calls `reload` once the file has changed and then stayed still: a half-written config can be valid."""
    loaded = None
    while True:
        await asyncio.sleep(LOOK_EVERY)
        stamp = _stamp(path)
        if stamp != loaded:
            await asyncio.sleep(_SETTLE)
            if stamp == _stamp(path):
                loaded = stamp
                await reload()


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
