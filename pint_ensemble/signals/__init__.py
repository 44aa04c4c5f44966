"""What is modelled: the signals that pulsars share, and their priors. Nothing here samples."""
