"""v2ihil."""
