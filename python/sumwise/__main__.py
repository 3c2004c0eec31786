"""``python -m sumwise`` is the ``sumwise`` command."""

from sumwise.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
