"""A pytest fixture that gives a test an emulated network."""
