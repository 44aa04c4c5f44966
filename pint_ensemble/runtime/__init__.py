"""The disk, the cores and the network: the cache, parallel work and downloads."""
