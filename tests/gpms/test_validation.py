import numpy as np
import pytest

from gpms.crosscat import CrossCat
from gpms.dpmm import DPMM
from ppl.plugin import Error, Variable


@pytest.mark.parametrize("gpm", [CrossCat, DPMM])
def test_inputs_are_refused(gpm):
    with pytest.raises(Error, match=f"{gpm.name} takes no inputs, but is GIVEN 'x'"):
        gpm([Variable("y")], [Variable("x")], dict.fromkeys("xy", np.arange(3.0)))


@pytest.mark.parametrize("gpm", [CrossCat, DPMM])
def test_an_output_is_required(gpm):
    with pytest.raises(Error, match=f"{gpm.name} needs at least one variable"):
        gpm([], [], {})
