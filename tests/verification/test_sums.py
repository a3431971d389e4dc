import struct

import numpy as np

from aftercast.verification.sums import Sums

EACH = Sums.of_cases(
    {
        "width": np.array([10, 20, 40]),
        "reliability": np.arange(12).reshape(3, 2, 2),
        "count": np.ones(3),
    }
)


def listed(sums):
    return {name: values.tolist() for name, values in sums.terms().items()}


def test_cases_are_summed_under_sorted_keys():
    sums = EACH.by(np.array([7, 3, 7]))
    assert sums.keys == [3, 7]
    assert listed(sums) == {
        "count": [1, 2],
        "width": [20, 50],
        "reliability": [[[4, 5], [6, 7]], [[8, 10], [12, 14]]],
    }


def test_merging_adds_up_shared_keys_and_skips_empty_parts():
    nothing = Sums.merge([])
    merged = Sums.merge([nothing, EACH.by(["b", "c", "c"]), EACH.by(["a", "b", "a"])])
    assert merged.keys == ["a", "b", "c"]
    assert listed(merged)["width"] == [50, 30, 60]
    assert (nothing.keys, listed(nothing), nothing.values.shape) == ([], {}, (0, 0))


def test_one_group_can_be_picked():
    sums = EACH.by(["a", "b", "a"])
    assert (sums.where("b").keys, listed(sums.where("b"))["width"]) == (["b"], [20])
    assert sums.where("z").keys == []


def test_brief_sums_lose_only_the_reliability():
    brief = EACH.brief()
    assert brief.values.tolist() == [[1, 10], [1, 20], [1, 40]]
    assert listed(brief.brief()) == {"count": [1, 1, 1], "width": [10, 20, 40]}
    assert listed(Sums.merge([]).brief()) == {}


def test_the_stored_form_is_a_line_of_json_and_little_endian_doubles():
    # The bytes of 3.25 hold a line feed.
    stored = b'[[5], [["count", []], ["pit", [2]]]]\n' + struct.pack("<3d", 4, 3.25, 0.75)
    sums = Sums.from_bytes(stored)
    assert (sums.keys, sums.columns) == ([5], (("count", ()), ("pit", (2,))))
    assert listed(sums) == {"count": [4], "pit": [[3.25, 0.75]]}
    assert sums.to_bytes() == stored
    assert Sums.from_bytes(Sums.merge([]).to_bytes()).values.shape == (0, 0)
