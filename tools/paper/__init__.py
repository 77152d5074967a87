"""Draws every results figure of the paper, and prints the numbers that docs/paper.md quotes."""
