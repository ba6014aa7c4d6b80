"""python -m benchmarks [GROUP ...]"""

import sys

if __name__ == "__main__":  # the peers' processes import this module again, and must not load JAX
    from .groups import GROUPS
    from .report import HEADER

    if set(sys.argv[1:]) - GROUPS.keys():
        sys.exit(f"The groups are {', '.join(GROUPS)}.")
    print(HEADER)
    for name in sys.argv[1:] or GROUPS:
        GROUPS[name]()
