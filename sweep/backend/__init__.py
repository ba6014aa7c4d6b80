"""Maps a kernel over a tile of cells, on vector lanes (`simd`) or through XLA on any device (`xla`)."""
