import pytest

import gpms
from ppl.testing import check_gpm

# These integrate hidden outputs numerically, so their own tests check them on fewer at a time.
CHAINED = ("sequential", "smooth_regression")


@pytest.mark.parametrize("gpm", [gpm for gpm in gpms.ppl_gpms() if gpm.name not in CHAINED])
def test_every_built_in_keeps_the_contract(gpm):
    check_gpm(gpm)
