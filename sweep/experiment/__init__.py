"""An experiment: its file is read, checked against the model and resolved, all without JAX."""
