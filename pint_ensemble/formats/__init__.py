"""Text in and out: par, tim, clock and noise files, releases and stored results."""
