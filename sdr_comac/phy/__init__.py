"""Waveforms: sequences, beacon, synchronisation and the energy detector. Pure."""
