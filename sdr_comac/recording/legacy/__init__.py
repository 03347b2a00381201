"""Reads the passes of releases 0.1.0 and 0.2.0 as they did, so that their recordings replay."""
