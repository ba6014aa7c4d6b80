"""Fits a model to data.

noises      the density of a report, given its expected value
likelihood  the log likelihood of a cell's data, with its gradient and the Fisher information
"""
