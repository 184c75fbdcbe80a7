import numpy as np
import pytest

from ppl.inference.structure.determinism import Determinism

RNG = np.random.default_rng(0)
A, B, NOISE = RNG.standard_normal((3, 400))
LABEL, OTHER = RNG.integers(20, size=(2, 400)).astype(float)
GIVEN = {
    "a": A,
    "b": B,
    "gappy": np.where(NOISE > 0, A, np.nan),
    "few": np.where(np.arange(400) < 8, A, np.nan),
    "size": np.exp(A),
    "price": np.exp(B),
    "giant": np.append(1e6, A[1:]),
    "label": LABEL,
    "key": np.arange(400.0),
    "p": (LABEL < 2) * 1.0,
    "q": (OTHER < 2) * 1.0,
}


@pytest.mark.parametrize(
    ("target", "is_label", "given", "expected"),
    [
        (A + 0.05 * NOISE, False, "a b", "a"),
        (A**2, False, "a", "a"),
        (A, False, "gappy", "gappy"),
        (A + 2 * B, False, "a b label", "a b"),
        (np.exp(A - B), False, "price size", "price size"),
        (LABEL * 7 % 20, True, "label", "label"),
        ((A > 0) * 1.0, True, "a", "a"),
        (np.maximum(GIVEN["p"], GIVEN["q"]), True, "p q", "p q"),
        (A + 0.3 * NOISE, False, "a b", None),
        (A + 2 * B, False, "a", None),
        (A, False, "few", None),
        (np.append(1e6, B[1:]), False, "giant", None),
        (LABEL, True, "key", None),
        (GIVEN["p"], True, "q a", None),
        (np.ones(400), False, "a", None),
    ],
)
def test_what_determines_a_column(target, is_label, given, expected):
    nominal = {"label", "key", "p", "q", *["t"] * is_label}
    found = Determinism(GIVEN | {"t": target}, nominal).determining("t", tuple(given.split()))
    assert found == (expected and tuple(expected.split()))


@pytest.mark.parametrize(("noise", "expected"), [(0.0, ("u", "v")), (1.0, None)])
def test_a_label_that_two_numbers_predict(noise, expected):
    u, v, blur = np.random.default_rng(0).standard_normal((3, 1000))
    columns = {"label": (u + v + noise * blur > 0).astype(float), "u": u, "v": v}
    assert Determinism(columns, {"label"}).determining("label", ("u", "v")) == expected
