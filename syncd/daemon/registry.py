"""Every command, by the name that the local API and the CLI call it."""

from typing import Any

from syncd.daemon import (
    attach,
    compare,
    contrast,
    gc,
    locate,
    pairing,
    peers,
    records,
    records_files,
    review,
    stats,
    status,
    sync,
    upkeep,
)
from syncd.daemon.command import Command, Named, Request

COMMANDS: dict[str, Command[Any]] = {
    "status": Command(status.StatusRequest, status.status),
    "invite": Command(pairing.InviteRequest, pairing.invite),
    "join": Command(pairing.JoinRequest, pairing.join),
    "peer-list": Command(Request, peers.list_peers),
    "peer-add": Command(peers.AddPeer, peers.add_peer),
    "peer-remove": Command(Named, peers.remove_peer),
    "add": Command(attach.Add, attach.add),
    "remove": Command(Named, attach.remove),
    "estimate": Command(compare.Estimate, compare.estimate),
    "diff": Command(compare.Diff, compare.diff),
    "sync": Command(sync.Sync, sync.sync),
    "conflicts": Command(review.ListConflicts, review.conflicts),
    "resolve": Command(review.Resolve, review.resolve),
    "history": Command(review.ListHistory, review.history),
    "restore": Command(review.Restore, review.restore),
    "put": Command(records.Put, records.put),
    "get": Command(records.Keyed, records.get),
    "delete": Command(records.Keyed, records.delete),
    "list": Command(records.ListRecords, records.list_records),
    "import": Command(records_files.Import, records_files.import_file),
    "export": Command(records_files.Export, records_files.export_file),
    "pause": Command(Named, upkeep.pause),
    "resume": Command(upkeep.Resume, upkeep.resume),
    "compare": Command(contrast.Compare, contrast.compare),
    "stats": Command(stats.Stats, stats.stats),
    "locate": Command(locate.Locate, locate.locate),
    "gc": Command(gc.Collect, gc.gc),
    "verify": Command(Named, upkeep.verify),
}
