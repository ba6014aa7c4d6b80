"""Global sensitivity indices, computed from the runs in a cube."""
