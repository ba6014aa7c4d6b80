"""What is solved, in plain arithmetic that all peers share, and the true answers. It owes nothing to the kernels."""
