"""Reads tables of numbers as people really have them: as text, workbooks or netCDF, or from pandas and xarray.

One rule holds throughout. Every row and column is used, or passed over for a known reason, which goes into an `Account`
for the run's summary. Nothing is read by its position where it has a label or a date. What is ambiguous is refused,
with the key that settles it.

`sources.py` turns any source into a `Sheet` of columns, or into the `Variables` of netCDF and xarray. `arrays.py` and
`series.py` make a vector, a matrix or a table over time of those. Nothing here knows of models or experiments.
"""
