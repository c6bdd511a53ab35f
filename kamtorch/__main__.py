"""`python -m kamtorch` is the `kamtorch` command."""

import sys

from kamtorch.cli import main

if __name__ == "__main__":
    sys.exit(main())
