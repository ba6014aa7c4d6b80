"""The outputs that come from one call of `diffrax.diffeqsolve`."""
