"""Fits a model to data.

noises      the density of a report, given its expected value
likelihood  the log likelihood of a cell's data, with its gradient and the Fisher information
surface     the same over the unit cube, and climbs on it
starts      where the climbs begin
intervals   where a profile likelihood falls to the 95% level
profiles    whole profiles
findings    what the profiles, the starts and the residuals say, as flags
maximum     the searcher for method = "likelihood"
"""
