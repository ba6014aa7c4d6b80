"""Pictures, reports and tables made from a stored cube. None of this runs the source stored in it.

`plot`, `report` and `export` are the entry points. Each kind of picture is a function of the axes to draw on and a
`View`; `plot` lists them, and `defaults` picks the one that suits an output. `composing` draws a kind once for
each of the `panels`, `sharing` gives them one scale and legend, and `layout` fits the text around them.
"""
