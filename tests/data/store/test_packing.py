import json
import struct
import zlib

import numpy as np
import pytest

import ppl
from ppl.data.store.packing import pack, unpack


def test_json_values():
    value = {"$array": [1, 2**100, -0.0, None, True], "$": ("é\0", (), {}), "x": [float("inf"), float("nan")]}
    assert repr(unpack(pack(value))) == repr(value)
    assert repr(unpack(pack([np.int8(1), np.float32(0.5), np.bool_(True)]))) == "[1, 0.5, True]"


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int32, ">i8", np.float32, complex])
@pytest.mark.parametrize("shape", [(), (0, 3), (2, 3)])
def test_arrays(dtype, shape):
    array = np.arange(np.prod(shape, dtype=int)).astype(dtype).reshape(shape).T
    _, restored = unpack(pack([np.ones(3, np.int8), array]))
    np.testing.assert_array_equal(restored, array.astype(array.dtype.newbyteorder("=")), strict=True)
    assert restored.flags.writeable and restored.flags.aligned and restored.flags.c_contiguous


def test_what_cannot_be_saved():
    loop = []
    loop.append(loop)
    for value, complaint in [({1}, "set"), ({1: 2}, "key 1"), (np.array(["a"]), "dtype"), (loop, "itself")]:
        with pytest.raises(ppl.Error, match=complaint):
            pack({"state": value})


def test_every_changed_byte_and_every_cut_is_noticed():
    packed = pack({"a": np.arange(3)})
    for at in range(len(packed)):
        for damaged in (packed[:at], packed[:at] + bytes([packed[at] ^ 1]) + packed[at + 1 :]):
            with pytest.raises(ppl.Error, match="damaged"):
                unpack(damaged)


def test_the_documented_layout():
    def by_hand(dtype):
        text = json.dumps({"$array": [dtype, [1], 0]}).encode()
        body = struct.pack("<Q", len(text)) + text + struct.pack("<d", 2.5)
        return b"PPL1" + struct.pack("<I", zlib.crc32(body)) + body

    assert unpack(by_hand("<f8")).tolist() == [2.5]
    with pytest.raises(ppl.Error, match="dtype object"):
        unpack(by_hand("|O"))
