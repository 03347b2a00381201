"""What is computed, and one file for each way of computing it. Pure."""
