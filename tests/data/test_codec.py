import datetime
import json

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.contract import StatType, Variable
from ppl.data.codec import Codec
from tests.data.tables import values


def column(cells):
    return pd.Series(cells, index=pd.RangeIndex(1, len(cells) + 1), name="x", dtype=object)


def codec(cells, stattype="nominal", earlier=None):
    return Codec.for_column(column(cells), StatType(stattype), earlier)


@pytest.mark.parametrize(
    ("cells", "stattype", "kind"),
    [
        ([True, False], "nominal", "b"),
        ([10, 9, 2**60 + 1], "nominal", "i"),
        ([0.5, 2], "nominal", "f"),
        (["b", "007", "7", "'; --"], "nominal", "O"),
        ([pd.Timestamp("2024-02-01"), pd.Timestamp("1900-01-01 12:30")], "nominal", "M"),
        ([pd.Timestamp("2024-02-01 01:02:03.004"), pd.Timestamp("1900-01-01")], "numerical", "M"),
        ([0, 3], "counts", "i"),
        ([1.5, 3], "magnitude", "f"),
    ],
)
@pytest.mark.parametrize("empty", [[], [None]])
def test_values_come_back_in_their_own_type(cells, stattype, kind, empty):
    made = codec(cells + empty, stattype)
    reopened = Codec.from_json(json.loads(json.dumps(made.to_json())))
    encoded = made.encode(column(cells + empty))
    decoded = pd.Series(reopened.decode(encoded))
    assert reopened == made
    assert (values(decoded), decoded.dtype.kind) == (cells + empty, kind)
    np.testing.assert_array_equal([reopened.encode_value(cell) for cell in cells + empty], encoded)


def test_earlier_labels_keep_their_codes():
    earlier = codec(["m", "z"])
    assert codec(["z", "b", "a"], earlier=earlier).variable.labels == ("m", "z", "a", "b")
    assert earlier.with_labels(["z", None, "q", "q"]).variable.labels == ("m", "z", "q")
    assert codec(["2", "1", "x"], earlier=codec([2])).variable.labels == (2, "1", "x")


@pytest.mark.parametrize("labels", [[0, 1], [0.0, 1.0], ["0", "1"], [False, True], ["false", "true"]])
def test_spellings_of_a_label_agree(labels):
    assert {codec(labels).encode_value(value) for value in (1, 1.0, True, np.int8(1), str(labels[1]))} == {1}


def test_codes_are_not_confused():
    codes = codec(["007", "07", "8"])
    assert codes.encode_value("07") == 1
    for value in ("7", 7):
        with pytest.raises(ppl.Error, match="not one of its labels"):
            codes.encode_value(value)


def test_an_unseen_label_is_named_with_the_nearest():
    species = codec(["Adelie", "Gentoo"])
    with pytest.raises(ppl.Error, match=r"'Gento'.*Did you mean 'Gentoo'"):
        species.encode_value("Gento")
    with pytest.raises(ppl.Error, match=r"Row 3 of column 'x' has 'Gento'.*'Gentoo'"):
        species.encode(column(["Adelie", None, "Gento"]))


def test_a_blank_is_missing_and_a_word_is_an_error(read):
    cells = column(read("x\n2.5\n\noops\n")["x"].tolist())
    numerical = Codec.for_column(cells, StatType.NUMERICAL)
    np.testing.assert_array_equal(numerical.encode(cells.iloc[:2]), [2.5, np.nan])
    with pytest.raises(ppl.Error, match="Row 3 of column 'x' has 'oops'"):
        numerical.encode(cells)


@pytest.mark.parametrize(("stattype", "wrong"), [("magnitude", 0), ("counts", -1), ("counts", 1.5)])
def test_support(stattype, wrong):
    with pytest.raises(ppl.Error, match=f"Row 2 of column 'x' has {wrong}"):
        codec([1], stattype).encode(column([1, wrong]))
    assert codec([1], stattype).encode(column([1, wrong]), check_support=False).tolist() == [1, wrong]


@pytest.mark.parametrize(
    "value", ["oops", "", float("inf"), 10**400, [1], datetime.date(2024, 1, 1)], ids=type
)
def test_what_is_no_number(value):
    with pytest.raises(ppl.Error, match="'x'"):
        codec([1.5], "numerical").encode_value(value)


def test_times():
    days = codec([datetime.date(1970, 1, 3)], "numerical")
    assert days.encode_value("1970-01-11") == days.encode_value("11 Jan 1970") == 10
    assert values(days.decode([9.7, 1e300]))[0] == pd.Timestamp("1970-01-11")
    assert codec([datetime.date(1970, 1, 3)]).encode_value("3 Jan 1970") == 0
    with pytest.raises(ppl.Error, match="not a date"):
        days.encode_value(1970)
    with pytest.raises(ppl.Error, match="holds dates"):
        codec([datetime.date(1970, 1, 3)], "counts")


def test_a_latent_variable():
    latent = Codec.for_variable(Variable("z", StatType.NOMINAL, ("b", np.int64(1))))
    assert latent.encode_value(1.0) == 1
    assert values(latent.decode([1, 0, np.nan])) == [1, "b", None]


def test_a_nominal_column_with_no_values():
    assert values(codec([None]).decode([np.nan])) == [None]
