"""The subcommands. Each has ``add_arguments(parser)`` and ``run(args) -> int``.

They import the science inside ``run``, so that ``--help`` answers at once.
"""
