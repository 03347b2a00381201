"""Checks the installation and a board, and says what to change."""
