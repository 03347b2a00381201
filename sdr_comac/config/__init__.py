"""The flowgraph: one validated description of a whole network."""
