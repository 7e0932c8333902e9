"""Messages and the exchange, with no I/O."""
