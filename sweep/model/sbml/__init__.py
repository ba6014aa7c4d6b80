"""Models from SBML files. A file is data: it becomes a `System` of expression trees, and no text of it is ever run.

What a file is turned into:
    expressions, operators, system          the trees, and the equations that are made of them
    algebra, derivatives, evaluating        building, differentiating and computing trees
    ordering                                what reads what

From a file to a `System`, which alone needs libsbml:
    reading, assembling                     the entry, and the steps in their order
    xml_text, document, contents            what is refused before any formula is read
    mathml, formulas, naming                formulas and names
    quantities, reactions, starts, signs    SBML's rules for values, which fill a `draft`
    events, coinciding                      and its rules for events
    prose, units                            descriptions

From a `System`:
    building                                the `Model`
    infection*                              the infected states and the new infections
    python*                                 the text of `sweep import`
    describing                              what `sweep models` shows
"""
