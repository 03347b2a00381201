"""`python -m sdr_comac` is the `comac` command."""

import sys

from sdr_comac.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
