import sys

from sfmpipe.cli.colmap import main

sys.exit(main())
