"""A running node: config, identity, peer links, scheduling and the local API."""
