"""A sweep: its grid, its folder, and what is made of its results. The launcher runs it."""
