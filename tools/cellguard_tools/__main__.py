import sys

from cellguard_tools.cli import main

sys.exit(main())
