"""``python -m neurokit_ospeda``, for systems on which the ``ospeda`` command is not on the path."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
