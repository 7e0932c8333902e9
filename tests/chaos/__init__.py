"""Real daemons under faults, while writers keep writing and a checker knows every write."""
