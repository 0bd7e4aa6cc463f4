"""`python -m chem_qpe`."""

import sys

from chem_qpe.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
