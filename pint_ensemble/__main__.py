"""``python -m pint_ensemble`` is the ``pint-ensemble`` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
