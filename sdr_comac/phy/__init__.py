"""Signal-processing blocks, one per file, each with its equation. Pure."""
