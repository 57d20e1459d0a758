import sys

from fastphase.cli import main

sys.exit(main())
