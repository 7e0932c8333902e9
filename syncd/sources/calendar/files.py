"""Reads files, and replaces them atomically without overwriting what another program has just written."""

import ctypes
import errno
import os
import secrets
import signal
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress

from msgspec import Struct
from xxhash import xxh3_128_hexdigest

from syncd.descriptors import opened
from syncd.sources.calendar.document import Document
from syncd.sources.calendar.text import Broken
from syncd.sources.calendar.watch import is_local

MAX_FILE_BYTES = 256 << 20
TOO_LARGE = f"is larger than {MAX_FILE_BYTES >> 20} MiB"

_FEW_FILES = 16
"""Up to here files are flushed one by one; more take one flush of their whole file system."""
_NOREPLACE, _EXCHANGE, _AT_FDCWD = 1, 2, -100
_START_WRITING = 2
_LIBC = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" else None


def checksum(raw: bytes) -> str:
    return xxh3_128_hexdigest(raw)


def read_file(path: str) -> tuple[bytes, os.stat_result]:
    """The status is from before the read, so an edit during the read shows in the next one."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise Broken("is not a regular file")
        if status.st_size > MAX_FILE_BYTES:
            raise Broken(TOO_LARGE)
        chunks = [os.read(descriptor, status.st_size + 1)]
        while chunks[-1] and sum(map(len, chunks)) <= MAX_FILE_BYTES:
            chunks.append(os.read(descriptor, 1 << 16))
        return b"".join(chunks), status
    finally:
        os.close(descriptor)


class Swap(Struct, frozen=True):
    """A change to one file that is ready, but not visible yet."""

    path: str
    spare: str
    """Holds the new content before the swap, and the old content after it."""
    old: str | None
    """The checksum that the file must still have; None if it must not exist."""
    new: str | None
    """None deletes."""


def stage(path: str, old: str | None, raw: bytes | None, attachment: str) -> Swap:
    if old and not os.access(path, os.W_OK):
        os.stat(path)
        raise PermissionError(errno.EACCES, "the file is read-only")
    if old and raw is not None and os.path.islink(path):
        path = os.path.realpath(path)
    new = None if raw is None else checksum(raw)
    # After a crash, the name tells syncd's own leftovers from an edit that was swapped out.
    name = f".syncd-{attachment}-{old or ''}-{new or ''}-{secrets.token_hex(4)}.tmp"
    swap = Swap(path, os.path.join(os.path.dirname(path), name), old, new)
    if raw is None:
        return swap
    try:
        with open(
            os.open(swap.spare, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if old else 0o666), "wb"
        ) as file:
            if old:
                _copy_access(path, file.fileno())
            file.write(raw)
    except OSError:
        discard(swap)
        raise
    return swap


def discard(swap: Swap) -> None:
    with suppress(OSError):
        os.unlink(swap.spare)


def flush_staged(swaps: Sequence[Swap]) -> None:
    """Content must be on disk before its name is."""
    spares = [swap.spare for swap in swaps if swap.new]
    folders = set(map(os.path.dirname, spares))
    if _LIBC and len(spares) > _FEW_FILES and all(is_local(os.stat(each).st_dev) for each in folders):
        for folder in folders:
            with opened(folder) as descriptor:
                if _LIBC.syncfs(descriptor):
                    raise _last_error()
        return
    if _LIBC and len(spares) > 1:
        # With all of them under way, one commit of the file system's journal serves every flush.
        for spare in spares:
            with opened(spare) as descriptor:
                _LIBC.sync_file_range(descriptor, ctypes.c_int64(0), ctypes.c_int64(0), _START_WRITING)
    for spare in spares:
        _flush(spare)


def flush_names(swaps: Sequence[Swap]) -> None:
    for folder in {os.path.dirname(swap.path) for swap in swaps}:
        try:
            _flush(folder)
        except OSError as error:
            # Some network file systems cannot flush a folder.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


def commit(swap: Swap) -> bool:
    """False if another program got there first. The file is then as that program left it."""
    path, spare = swap.path, swap.spare
    try:
        if swap.old is None:
            return _move_to_free_name(spare, path) or _give_up(swap)
        if not _untouched(path, swap.old):
            return _give_up(swap)
        if swap.new is None:
            os.rename(path, spare)
        elif not _rename(spare, path, _EXCHANGE):
            os.replace(spare, path)
            return True
    except FileNotFoundError:
        return _give_up(swap)
    except OSError:
        discard(swap)
        raise
    # The old file is out of reach now, so this look is final. If undoing fails, the spare stays.
    with suppress(OSError):
        if _untouched(spare, swap.old):
            discard(swap)
            return True
    if swap.new is None:
        _move_to_free_name(spare, path)
    elif _rename(spare, path, _EXCHANGE) and not _holds(spare, swap.new):
        # A still later edit replaced ours in between.
        _rename(spare, path, _EXCHANGE)
    return _give_up(swap)


def clear_leftovers(folder: str, attachment: str) -> list[str]:
    """Deletes the spares that a crash left. Returns those that hold another program's edit, which stay."""
    prefix, kept = f".syncd-{attachment}-", []
    with suppress(OSError):
        for name in os.listdir(folder):
            if name.startswith(prefix) and name.endswith(".tmp"):
                path = os.path.join(folder, name)
                with suppress(Broken):
                    raw = read_file(path)[0]
                    if not name.startswith(prefix + "-") and checksum(raw) not in name:
                        Document(raw)
                        kept.append(path)
                        continue
                os.unlink(path)
    return kept


def _give_up(swap: Swap) -> bool:
    discard(swap)
    return False


def _holds(path: str, expected: str) -> bool:
    try:
        return checksum(read_file(path)[0]) == expected
    except Broken:
        return False


def _untouched(path: str, expected: str) -> bool:
    writing = _open_for_writing(path)
    if not _holds(path, expected):
        return False
    if writing:
        # Whatever that program wrote next would go to a file that no longer has a name.
        raise OSError(errno.EBUSY, "another program has it open for writing")
    return True


def _open_for_writing(path: str) -> bool:
    """Linux grants a read lease only on a file that has no writer."""
    if sys.platform != "linux":
        return False
    import fcntl

    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        # The holder of a lease is signalled when a writer comes. SIGURG is ignored; the default would kill.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN and is_local(os.fstat(descriptor).st_dev)
    finally:
        os.close(descriptor)
    return False


def _move_to_free_name(origin: str, target: str) -> bool:
    try:
        if _rename(origin, target, _NOREPLACE):
            return True
        os.link(origin, target)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise
        if os.path.lexists(target):
            return False
        os.rename(origin, target)
        return True
    os.unlink(origin)
    return True


def _rename(origin: str, target: str, flag: int) -> bool:
    """False where the system has no such rename."""
    call = getattr(_LIBC, "renameat2", None)
    if call is None:
        return False
    if call(_AT_FDCWD, os.fsencode(origin), _AT_FDCWD, os.fsencode(target), flag) == 0:
        return True
    error = _last_error()
    if error.errno in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
        return False
    raise error


def _last_error() -> OSError:
    code = ctypes.get_errno()
    return OSError(code, os.strerror(code))


def _copy_access(path: str, descriptor: int) -> None:
    status = os.stat(path)
    for owner in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, *owner)
    with suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
    if sys.platform == "linux":
        with suppress(OSError):
            for name in os.listxattr(path):
                os.setxattr(descriptor, name, os.getxattr(path, name))


def _flush(path: str) -> None:
    with opened(path) as descriptor:
        os.fsync(descriptor)
