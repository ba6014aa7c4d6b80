"""The parts of the section [fit]. `sweep.search.fit` does the fitting.

spec          `Fit`, the resolved section
observations  [fit.observe]: what each column of the data measures, and with what noise
data          reads the data, checks them, and gives each cell its own
results       the arrays that a fit adds to the cube
"""
