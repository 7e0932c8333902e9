"""Makes a home."""

import fcntl

from msgspec import Struct

from syncd.daemon.config import DEFAULT_LISTEN, NodeConfig, default_name
from syncd.daemon.config_file import create_config, load_config
from syncd.daemon.home import Home
from syncd.daemon.identity import create_identity, load_identity
from syncd.daemon.values import parse_listen, parse_name
from syncd.descriptors import opened


class Initialised(Struct, frozen=True):
    id: str
    name: str
    listen: str
    home: str
    created: bool
    """False if the config was there already, and so was left as it is."""


def init_home(home: Home, name: str | None = None, listen: str | None = None) -> Initialised:
    """Makes what the home lacks, and changes nothing that it has."""
    wanted = NodeConfig(
        default_name() if name is None else parse_name(name),
        DEFAULT_LISTEN if listen is None else parse_listen(listen),
    )
    home.create()
    with opened(home.path) as folder:
        fcntl.flock(folder, fcntl.LOCK_EX)  # two inits at once must not print two ids
        if created := not home.config.exists():
            create_config(home.config, wanted)
        if not home.identity.exists():
            create_identity(home.identity)
    node = load_config(home.config).node
    return Initialised(load_identity(home.identity).id, node.name, str(node.listen), str(home.path), created)
