"""Speed against peers, measured in one run. `scripts/benchmark` starts it; docs/performance.md gives the method."""
