"""The wire format, the daemon and its clients."""
