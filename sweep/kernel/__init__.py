"""The outputs of one cell as pure JAX functions. Nothing here knows of batches, files or hardware."""
