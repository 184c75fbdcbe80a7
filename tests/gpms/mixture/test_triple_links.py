import numpy as np
import pytest

from gpms.mixture.neighbors import _triple_links


def test_each_part_is_linked_to_its_strongest_triple_as_enumeration_finds_it():
    rng, parts = np.random.default_rng(0), 9
    feature = rng.choice([-1.0, 1.0], (parts, 400))
    feature[7], feature[0] = feature[1] * feature[4], feature[3] * feature[8]
    present = (rng.random(feature.shape) > 0.1).astype(np.float32)
    feature = feature.astype(np.float32) * present
    sums, variances = (np.einsum("ir,jr,kr->ijk", x, x, x) for x in (feature, feature**2))
    i, j, k = np.indices(sums.shape)
    statistics = np.where((i != j) & (j != k) & (i != k), sums**2 / (variances + 1), 0).reshape(parts, -1)
    expected = statistics.max(axis=1) / 2 - 2 * np.log(parts)

    (found, one, strengths), (_, other, _) = _triple_links(feature, present)
    assert set(found) == set(np.flatnonzero(expected > 0)) >= {0, 1, 3, 4, 7, 8}
    assert strengths == pytest.approx(expected[found], rel=1e-5)
    assert statistics[found, one * parts + other] == pytest.approx(statistics[found].max(axis=1))
