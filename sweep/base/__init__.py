"""What every layer shares: errors, names, limits, statuses and careful reading and writing of files."""
