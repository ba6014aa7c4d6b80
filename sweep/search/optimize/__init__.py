"""The search of [optimize]: screen the ranges, descend from the best valleys, and check the result's neighbours.

searcher    those steps, and each cell's verdict
landscape   the objective and the constraints of some cells, over the unit box
terms       the user's formulas, with their slopes
screen      the points that are tried first, and the starts among them
neighbours  the check of an optimum
"""
