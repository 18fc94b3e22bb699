"""The geometry of two photos, and the graph of all such pairs."""
