"""``python -m bmimap_bayes`` is ``bmimap``."""

import sys

from bmimap_bayes.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
