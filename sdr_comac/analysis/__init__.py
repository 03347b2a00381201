"""The paper's theory, closed forms for a network, and Monte Carlo studies."""
