"""Sensor readings from files and from live sources."""
