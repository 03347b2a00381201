"""The Radio interface, and the radios behind it."""
