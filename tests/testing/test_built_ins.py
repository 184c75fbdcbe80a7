import pytest

import gpms
from ppl.testing import check_gpm


@pytest.mark.parametrize("gpm", gpms.ppl_gpms())
def test_every_built_in_keeps_the_contract(gpm):
    check_gpm(gpm)
