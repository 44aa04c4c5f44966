"""Par and tim files for other programs."""
