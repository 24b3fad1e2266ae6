"""Linear algebra on real duals, outside the per-sample loop."""
