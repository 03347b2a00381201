"""Long vectors, as energies on OFDM subcarriers. docs/vectors.md describes the method."""
