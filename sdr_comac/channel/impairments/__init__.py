"""What is wrong with radios and with the path between them: one impairment per file. Pure."""
