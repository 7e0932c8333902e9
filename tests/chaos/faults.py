"""Each fault strikes one member, lasts a while, and is healed as the manual says."""

import resource
import shutil
import signal
from contextlib import contextmanager

from syncd.daemon.collection import state_path
from tests.chaos.daemon import STEPS
from tests.chaos.world import KEYS
from tests.nodes import wait_until

YEAR = 365 * 86_400


def kill(world, member):
    world.carry_on(world.chance.uniform(0, 0.5))
    member.stop()
    world.done["kills"] += 1
    world.carry_on(world.chance.uniform(0, 0.1))
    member.start()


def crash_at_a_step(world, member):
    order = member.orders / world.chance.choice(STEPS)
    order.touch()
    world.carry_on(20, until=lambda: not member.process.is_alive())
    order.unlink(missing_ok=True)
    world.done[f"kills {order.name}"] += not member.process.is_alive()
    member.stop()
    world.done["kills"] += 1
    world.carry_on(world.chance.uniform(0, 0.1))
    member.start()


def cut_link(world, member):
    member.proxy.cuts = 2
    world.carry_on(5, until=lambda: not member.proxy.cuts)
    member.proxy.cuts = 0


def stall_link(world, member):
    member.proxy.stalled = world.chance.choice([{"in"}, {"out"}, {"in", "out"}])
    world.carry_on(1)
    member.proxy.stalled = set()


def jump_clock(world, member):
    (member.orders / "offset").write_text(str(world.chance.choice([-YEAR, YEAR, -3600, 0])))
    world.carry_on(0.3)


def fill_disk(world, member):
    """The daemon can write no byte to any file, which needs no file system of the test's own."""
    wait_until(member.is_up)
    soft, hard = resource.prlimit(member.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(member.process.pid, resource.RLIMIT_FSIZE, (0, hard))
    world.carry_on(1)
    resource.prlimit(member.process.pid, resource.RLIMIT_FSIZE, (soft, hard))


def make_read_only(world, _):
    table = world.chance.choice(world.members[:2]).apps["table"]
    table.set_read_only(True)
    world.carry_on(1)
    table.set_read_only(False)


def lock_database(world, member, seconds=1.5):
    with member.apps["table"].locked():
        world.carry_on(seconds)


def lock_for_a_minute(world, member):
    lock_database(world, member, 60)


def restart_postgres(world, _):
    world.members[1].apps["table"].server.restart(crash=world.chance.random() < 0.5)
    world.carry_on(0.3)


def unmount_source(world, member):
    """A file is moved while no process has it open, as an unmount requires."""
    member.stop(signal.SIGTERM if member.is_up() else signal.SIGKILL)
    app = world.chance.choice(list(member.apps.values()))
    bring_back = app.take_away()
    member.start()
    world.carry_on(0.7)
    bring_back()


def empty_source(world, member):
    name = world.chance.choice(["table", "calendar"])
    with _resting(world, member):
        member.apps[name].empty()
        _refill(world, member, name)


def restore_source(world, member):
    name = world.chance.choice(list(member.apps))
    member.stop()
    restore = member.apps[name].back_up()
    member.start()
    _write_more(world, member, [name])
    with _resting(world, member):
        member.stop(signal.SIGTERM)
        restore()
        member.start()
        _refill(world, member, name)


def restore_home(world, member):
    """It runs from a copy for a while, as on a second machine, and then from the original again."""
    home, original = member.home.path, member.home.path.with_suffix(".original")
    member.stop()
    shutil.copytree(home.rename(original), home)
    member.start()
    _write_more(world, member, member.apps)
    with _resting(world, member):
        _erase(world, member)
        original.rename(home)
        member.start()
        _refill(world, member)


def delete_home(world, member):
    with _resting(world, member):
        _erase(world, member)
        member.init()
        world.configure()
        member.start()


def corrupt_state(world, member):
    name = world.chance.choice(list(member.apps))
    with _resting(world, member):
        member.stop(signal.SIGTERM)
        world.harvest(member)
        path = state_path(member.home.state, name)
        path.write_bytes(world.chance.randbytes(8192) + path.read_bytes()[8192:])
        member.start()
        assert "damaged" in _states(member)[name]["message"]
        member.call("remove", name=name)
        world.configure()
        wait_until(lambda: name in _states(member))


@contextmanager
def _resting(world, member):
    """What exists only in the copy that is destroyed cannot survive, so the member first passes all on."""
    world.resting = member
    world.flush(member)
    yield
    world.flush(member)
    world.resting = None


def _write_more(world, member, names):
    wait_until(member.is_up)
    for name in names:
        for key in KEYS[10:20]:
            world.write(member, name, key)
    world.carry_on(0.2)


def _erase(world, member):
    member.stop(signal.SIGTERM)
    world.harvest(member)
    shutil.rmtree(member.home.path)


def _states(member):
    return {each["name"]: each for each in member.call("status")["collections"]}


def _refill(world, member, expected=None):
    world.carry_on(0.3)
    wait_until(lambda: all(each["state"] != "busy" for each in _states(member).values()))
    if expected:
        wait_until(lambda: _states(member)[expected]["state"] == "paused", 20)
    for name in [expected] if expected else member.apps:
        member.call("resume", name=name, remedy="refill")


KILLS = [kill, kill, crash_at_a_step]
OTHERS = [
    *(cut_link, stall_link, jump_clock, fill_disk, make_read_only, lock_database, restart_postgres),
    *(unmount_source, empty_source, restore_source, restore_home, delete_home, corrupt_state),
]


def strike(world, faults):
    for fault in faults:
        member = world.chance.choice(world.members)
        with (world.folder / "faults").open("a") as log:
            print(fault.__name__, member.name, f"after {world.checker.writes} writes", file=log)
        fault(world, member)
        if fault not in KILLS:
            world.done["other faults"] += 1
            world.done[fault.__name__] += 1
