"""What follows from the vector field without integrating it: R0, equilibria, stability and bifurcations."""
