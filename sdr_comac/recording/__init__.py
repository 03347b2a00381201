"""Recordings of the fusion center's samples, as SigMF, and their replay."""
