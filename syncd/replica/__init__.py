"""Records, revisions, merging, the state store and the Source interface."""
