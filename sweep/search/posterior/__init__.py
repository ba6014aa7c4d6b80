"""Draws from each cell's posterior, for [fit] method = "posterior". docs/numerics.md describes the method.

searcher      a cell from its modes to its results
density       a cell's posterior, as a function of positions
priors        the priors, and the positions that stand for values
modes         where the chains start
chains        the warm-up and the drawing
transition    one step of all chains, by BlackJAX
checkpoint    the chains' state on disk
diagnostics   R-hat and effective sample sizes
"""
