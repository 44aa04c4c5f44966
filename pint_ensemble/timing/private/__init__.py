"""All that uses PINT's private names or patches its objects. Tests hold each to its behaviour."""
