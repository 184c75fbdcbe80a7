import sys

from ppl.frontends.command import main

sys.exit(main())
