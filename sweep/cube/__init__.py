"""What is stored: the cube, and the shards of an unfinished run. docs/cubes.md gives both formats.

A *cell* is one set of inputs. Cells are numbered in C order over the cube's leading dimensions, and a *shard* holds
the results of a range of those numbers. A run first stores shards, so that it can be resumed or split, and copies them
in order into one netCDF file, the *cube*.

    describing, naming, units   an experiment to a `layout.Layout`: dimensions, variables and their attributes
    identity                    whether something stored belongs to this run
    shard_file, parts           one shard on disk, and the folder of them
    writer, blocks, netcdf      shards into the cube
    draws                       the group that holds a posterior
    metadata, summary, cautions what a cube records of its run, and what a user is told of that
"""
