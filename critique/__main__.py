"""`python -m critique`."""

import sys

from critique.cli import main

if __name__ == "__main__":
    sys.exit(main())
