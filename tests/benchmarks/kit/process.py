"""The memory and CPU time of a running process, from Linux's /proc."""

import os
from pathlib import Path


def rss(pid):
    return _status_bytes(pid, "VmRSS")


def peak_rss(pid):
    """The most since the process started."""
    return _status_bytes(pid, "VmHWM")


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    user, system = int(fields[11]), int(fields[12])
    return (user + system) / os.sysconf("SC_CLK_TCK")


def _status_bytes(pid, name):
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status[name].split()[0]) * 1024
