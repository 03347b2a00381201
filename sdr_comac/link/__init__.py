"""What nodes and the fusion center agree on: beacon, layout, timing, faults. Pure."""
