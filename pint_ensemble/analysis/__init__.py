"""What is computed from an estimate: stability, smoothing, comparison and diagnostics."""
