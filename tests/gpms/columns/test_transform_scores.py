import numpy as np
import pytest

from gpms.columns.transform_scores import score_transforms
from gpms.columns.warp import AsinhTransform

CANDIDATES = [(0.0, 0.0, 1.0), (-3.0, -3.0, 0.01), (-2.0, 2.5, 0.1), (0.3, 0.3, 1e-9)]


@pytest.mark.parametrize("rows", [5, 8, 203])
@pytest.mark.parametrize("largest", [3.0, 1e200])
def test_the_vector_kernel_agrees_with_the_transforms_themselves(rows, largest):
    u = np.append(np.sort(np.random.default_rng(0).uniform(-2, 2, rows - 1)), largest)
    log_slopes, log_spreads = score_transforms(u, np.transpose(CANDIDATES))
    applied = [AsinhTransform(*candidate).apply(u) for candidate in CANDIDATES]
    assert log_slopes == pytest.approx([log_slope.mean() for _, log_slope in applied], abs=1e-6)
    assert log_spreads == pytest.approx([np.log(image.std()) for image, _ in applied], abs=1e-6)
