from collections import Counter
from types import SimpleNamespace

import msgpack
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.link.link import Link
from hil.link.messages import Identity, Sample

VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=6,
)

SOUND = {
    "type": "sample",
    "v": 1,
    "at_ns": 0,
    "run": 1,
    "setup": 1,
    "tick": 1,
    "time_s": 0.0,
    "epoch": 0,
    "step_s": 0.1,
    "measurement": [0.0, 0.0],
    "applied": [0.0],
    "pending": [0.0],
}

PACKED = msgpack.packb(SOUND)


@settings(max_examples=600)
@given(
    st.binary(max_size=60)
    | st.builds(
        lambda key, value: msgpack.packb(SOUND | {key: value}), st.sampled_from(list(SOUND)), VALUES
    )
    | st.builds(
        lambda at, patch: PACKED[:at] + patch + PACKED[at + 1 :],
        st.integers(0, len(PACKED)),
        st.binary(max_size=2),
    )
)
def test_fuzzed_messages_are_sound_or_counted(data):
    dropped = Counter()
    journal = SimpleNamespace(drop=lambda reason, _: dropped.update([reason]))
    message = Link(None, journal, Identity("", ""), Sample, {"measurement": 2}).decode(data)
    assert (message is None) == (dropped.total() == 1)
    if isinstance(message, Sample):
        assert (message.v, len(message.measurement), 0 <= message.tick < 2**62) == (1, 2, True)
