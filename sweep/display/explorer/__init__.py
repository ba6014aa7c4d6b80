"""The report's explorer: a piece of HTML in which the reader slices the cube, with no server and no network.

`thinning` chooses the cells that fit, `reading` fetches them, `packing` makes them small, `contents` describes them,
and `page` puts them beside the scripts. Those are in scripts/, and main.js there says what each does.
"""

from .page import Fragment, fragment

__all__ = ["Fragment", "fragment"]
