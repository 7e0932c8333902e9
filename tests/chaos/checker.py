"""Knows every committed write, each by a token of its own."""

from collections import defaultdict


class Checker:
    def __init__(self):
        self.written = defaultdict(set)
        self.replaced = set()
        """Tokens that a program overwrote or deleted."""
        self.superseded = set()
        """Losers of conflicts that a later edit ended, as a node's history has them."""
        self.writes = 0

    def committed(self, collection, key, token, old):
        self.writes += bool(token or old)
        self.written[collection, key] |= {token} - {None}
        self.replaced |= {old} - {None}

    def faults(self, collection, sources, conflicts):
        """Given each node's records and its conflicts' tokens by key, once all is healed."""
        if any(each != sources[0] for each in sources) or any(each != conflicts[0] for each in conflicts):
            yield f"{collection}: the nodes differ: {sources} {conflicts}"
        keys = {key for name, key in self.written if name == collection} | sources[0].keys()
        for key in sorted(keys):
            shown, listed = sources[0].get(key), conflicts[0].get(key, [])
            written = self.written[collection, key]
            for token in written - {shown, *listed} - self.replaced - self.superseded:
                yield f"{collection} {key}: the write {token} is lost; it shows {shown}, conflict {listed}"
            if shown and shown not in written:
                yield f"{collection} {key}: nobody wrote {shown}"
            if shown in self.replaced and not listed:
                yield f"{collection} {key}: {shown} is back without a conflict"
