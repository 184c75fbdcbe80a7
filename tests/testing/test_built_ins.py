import pytest

import gpms
from ppl.testing import check_gpm


# Smooth regression integrates hidden outputs numerically, so its own tests check it on fewer at a time.
@pytest.mark.parametrize("gpm", [gpm for gpm in gpms.ppl_gpms() if gpm.name != "smooth_regression"])
def test_every_built_in_keeps_the_contract(gpm):
    check_gpm(gpm)
