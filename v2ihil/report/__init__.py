"""Shows what the tracker did: a page about a trace, and a live view in the terminal."""
