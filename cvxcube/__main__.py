"""``python -m cvxcube``."""

from cvxcube.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
