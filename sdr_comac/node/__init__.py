"""A sensor node: hears a beacon, inverts its channel and answers."""
