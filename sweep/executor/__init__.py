"""Solves ranges of cells, on local threads or on Dask workers, and audits them."""
