"""``python -m gassird``."""

import sys

from gassird.cli import main

if __name__ == "__main__":
    sys.exit(main())
