"""Runs a model backwards: finds, in each cell, the values of the parameters that [optimize] or [fit] leaves free.

searcher    what every search offers to the engine
choice      the searcher for an experiment
optimiser   the local optimiser that the searches share
optimize    the search of [optimize]
"""
