"""Whole jobs: running an experiment into a cube, merging shards, and submitting to Slurm."""
