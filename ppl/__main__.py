"""Run the `ppl` command as `python -m ppl`."""

import sys

from ppl.frontends.command import main

sys.exit(main())
