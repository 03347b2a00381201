"""The paper's theory, Monte Carlo studies and planning."""
