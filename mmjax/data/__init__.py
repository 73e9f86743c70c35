"""Files and frames to validated histories. Nothing here imports JAX."""
