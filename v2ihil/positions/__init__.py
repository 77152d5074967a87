"""Cars' real positions: logs of the truth, live satellite fixes, and tracks on the Earth."""
