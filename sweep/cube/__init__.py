"""What is stored: the cube, and the shards of an unfinished run. docs/cubes.md gives both formats."""
