"""P(classes): how the classes of rows are distributed. It sees only log densities by class."""
