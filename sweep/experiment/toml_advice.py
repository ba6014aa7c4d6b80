"""How to mend a line that is not TOML. Most such lines are Python, R or YAML, and are told apart by their looks."""

import re

_QUOTES = 'Text, quotients ("1/365") and keys with brackets need quotes.'
_EQUATIONS = 'Equations go in a model, a Python file that the experiment names as model = "flu.py". See `sweep init`.'
_SPACED = "Write evenly spaced values as { linspace = [first, last, count] }, or with geomspace, under [grid]."

# By a part of tomllib's reason, for faults that a single line does not show.
_BY_REASON = (
    (r"Cannot declare \('(changes|pulses)',\) twice", "Head each entry with two brackets: [[changes]], [[pulses]]."),
    ("Cannot declare .* twice", "A header may stand only once. Move these keys up under the first."),
    ("Cannot overwrite a value", "A key may stand only once under a header. Remove one, or add the missing header."),
)

# A pattern and its advice; the first that is found counts. The line has no comment, and its text in quotes is emptied.
_BY_LOOKS = (
    ("[“”‘’]", 'Write straight quotes (") in place of the curly ones.'),
    (r"^(d/dt|deriv\(|def |import |from \w+ import|library\()|^\w+' *=", _EQUATIONS),
    ("[−–]", "Write a plain hyphen (-) as the minus sign."),
    (r"^(?i:init(ial)?)[ (]|^\w+\(0\)", "Write a starting value as initial_I = 0.01, under [parameters]."),
    (r"^(;|%|//|/\*|\{)", "Begin a comment with #."),
    (r"^[^=]*<-", "Write = in place of <-."),
    (r"^[\w ]+:|\{[^=]*:", "Write = in place of the colon."),
    (r";$", "Remove the semicolon."),
    (r"(;|//| % | \{) *[^\W\d][^=]*$", "Begin a comment with #."),
    (r"^times? *= *[\w.]+[(:]", "Give start, end and every, each on its own line under [time]."),
    (r"^[^{(]*=[^{(]*[,;] *\w+ *=", "Put each key on a line of its own."),
    (r"\b(seq|linspace|logspace|geomspace|arange|range) *\(|= *\[?[\d.]+ *: *[\d.]+(:[\d.]+)?\]?$|\.\.\.", _SPACED),
    (r"\b[rdq]?(unif|norm|lnorm|gamma|beta)\w* *\(", "Write a distribution in braces: { uniform = [0.5, 2.0] }."),
    (r"= *(c|list|(np\.)?array|matrix)? *\([^()]*,", "Write a list in square brackets: [0.1, 0.2]."),
    (r"= *\{[^=]*\}", "Write a list in square brackets: [0.1, 0.2]."),
    (r"= *(True|False|TRUE|FALSE|T|F|yes|no)\b", "Write true or false, in small letters."),
    (r"= *(None|NULL|NA|null|Inf)?$", "Give a value, or remove the line."),
    (r"= *\d{1,3}([, ']\d{3})+$", "Write the number without commas or spaces, and with a point for decimals."),
    (r"= *-?\d+,\d+$", "Write a decimal point in place of the comma."),
    (r"= *[-\d.e]+ *,$", "Remove the comma at the end."),
    (r"^[^{\[]*= *([-\d.e]+|\"\") *,", "Put the values in square brackets."),
    (r"= *\d+[/.-]\d+[/.-]\d+$", "Write a date as year-month-day, with all its digits: 2020-03-01."),
    (r"10 *(\^|\*\*)", "Write a power of ten with e: 1e-3 for 10^-3, or 2.5e6."),
    (r"\d *%$", "Write a share as a number: 0.05 for 5%."),
    (
        r"= *[-\d.e]+ *(days?|weeks?|months?|years?|d|L|per \w+|/ *day)$",
        "Write the number alone, in the model's units.",
    ),
    (r"= *[-+*/\d.e() ]*[\d).] *[*/][-+*/\d.e() ]*$", 'Products and quotients need quotes: "1/365".'),
    (r"[\[,] *[\d.]+ */ *[\d.(]", 'Each quotient needs quotes: ["1/3", "1/5"].'),
    (r"(?<![\w.\"])\.\d", "Write a 0 before the decimal point: 0.5, not .5."),
    (r"\d\.(?!\d)", "Write a digit after the decimal point: 5.0, not 5."),
    (r"= *-?0\d", "Write the number without a 0 in front."),
    (
        r"= *[-+*/\d.e() ]*[\d)] *[-+^][-+*/\d.e() ]*$|\b(exp|log|sqrt)\(",
        "Write the result, or the formula in quotes under [derived].",
    ),
    (
        r"^[^\[]*= *[\w. ()]+[*/^][\w. ()*/^+-]+$",
        "Text and paths need quotes. So does a formula, which goes under [derived].",
    ),
    (r"[\d\"] +[\d\"]|\d *; *\d", "Put commas between the values, and square brackets around them."),
    (r"\{[^}]*$", "Close the brace on the same line."),
    (r"^\[[^\]=]*$", "Close the header with ]."),
    (r"^\[\w+ +\w", 'Join the words of a header with _, or put its last part in quotes: [scenarios."no masks"].'),
    (r"^\[\w+\. *\w+ +\w", 'Put a name with spaces in quotes: [scenarios."no masks"].'),
    (r"^\w+ +\w[\w ]*=", "Join the words of a key with _."),
    (r"^\w+ +[^=]+$", "Put = between the key and its value."),
    (r"==", "Write a single =."),
)
_STRING_OR_COMMENT = re.compile(r""""[^"]*"|(?<!\w)'[^']*'|(#.*)""")


def remedy(line: str, reason: str) -> str:
    """The likeliest remedy for the line at which tomllib gave up, for that reason. The line may be empty."""
    for pattern, advice in _BY_REASON:
        if re.search(pattern, reason):
            return advice
    if "\\" in line:
        return "Write paths with / in place of a backslash."

    code = _STRING_OR_COMMENT.sub(lambda found: "" if found[1] else '""', line).strip()
    if code.count('"') % 2 and not re.search("[“”]", code):
        return "Close the quotes."
    if code:
        for pattern, advice in _BY_LOOKS:
            if re.search(pattern, code):
                return advice
    if "Unclosed array" in reason:
        return "Close the list with ], and put commas between its values. It may have begun on an earlier line."
    return _QUOTES
