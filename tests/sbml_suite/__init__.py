"""Runs the semantic cases of the SBML Test Suite (github.com/sbmlteam/sbml-test-suite), which are not in this project.

cases       finds them in a folder, and reads their settings and right answers
verdicts    runs one through `sweep.run`, and judges it
"""
