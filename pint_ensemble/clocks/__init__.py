"""Clock tables, and the way from a site's clock to TT. Nothing here imports PINT."""
