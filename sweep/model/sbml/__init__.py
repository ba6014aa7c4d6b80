"""Models from SBML files. A file is data: it becomes a `System` of expression trees, and no text of it is ever run.

expressions, system     what a file is turned into
"""
