"""Bring-up: what soundings of a source in a known place say about the array and the radio."""
