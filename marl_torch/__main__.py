"""`python -m marl_torch`."""

import sys

from marl_torch.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
