import cbor2
from hypothesis import given
from hypothesis import strategies as st

from node.store.changes import body_of
from node.store.collections import Verb

SIZES = st.sampled_from([0, 1, 23, 24, 255, 256, 511, 512, 70_000])  # Where CBOR's heads grow.
ITEMS = SIZES.map(bytes) | st.binary() | st.integers() | st.floats()


@given(st.integers(Verb.KEEP, Verb.REMOVE), st.lists(ITEMS, max_size=6))
def test_a_change_is_spelled_as_the_cbor_library_would(verb, items):
    assert body_of(verb, items) == cbor2.dumps([verb, *items])
