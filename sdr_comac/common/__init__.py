"""What all parts share: array types, tables of settings, keys, text files and users' code."""
