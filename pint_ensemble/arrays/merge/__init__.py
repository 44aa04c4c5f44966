"""Several releases' copies of each pulsar, made into one."""
