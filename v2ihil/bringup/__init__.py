"""Bring-up in a lab: what soundings of one standing source say about the array and the radio."""
