"""What a cube's values show, in sentences, for the report.

`fields` reads a variable within a bound on memory, `measures` is the arithmetic, and `wording` writes numbers and
names. Each other module has the sentences on one subject. None of them reads the summary that the run stored, so they
are as true of a slice as of a whole cube.
"""
