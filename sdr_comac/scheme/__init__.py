"""Readings to slot powers and back: functions, power maps and estimators. Pure."""
