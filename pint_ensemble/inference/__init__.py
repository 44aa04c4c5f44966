"""How a model of signals is solved. Nothing here knows a kind of signal by name."""
