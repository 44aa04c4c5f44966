"""A clock's series as people save it: its rows, what its heading states, and the two together."""
