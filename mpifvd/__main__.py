"""`python -m mpifvd`."""

import sys

from mpifvd.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
