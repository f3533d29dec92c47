"""`make results`."""

import os
import sys

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: the workers already take every core
    from tools.results.command import main

    sys.exit(main())
