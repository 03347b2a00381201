"""`comac sweep`: a flowgraph at each point of a grid, its folder, and its tables and figures."""
