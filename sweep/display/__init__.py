"""Pictures, reports and tables made from a stored cube. None of this runs the source stored in it."""
