"""syncd keeps a range of records equal across machines, with no server."""
