"""Taking plain messages in bulk gives just what taking them one by one does."""

import json
from types import SimpleNamespace

from aiokafka import TopicPartition
from hypothesis import example, given
from hypothesis import strategies as st

from firedamp.ingest.fetched import slices
from firedamp.ingest.intake import Intake
from tests.ingest.test_message import TARGETS

TIMES = ["2025-03-01T12:00:00Z", "2025-03-01T12:00", 1740830400, 1740830400.5, 1740830400000000001, "noon"]
MESSAGES = st.fixed_dictionaries(
    {
        "time": st.sampled_from(TIMES),
        "values": st.dictionaries(
            st.sampled_from(["FT", "FT", "FT", "AT"]), st.sampled_from([1.5, 7, True, None, -9999, 1e38]), max_size=2
        ),
    },
    optional={"site": st.sampled_from(["north", "south", "", "west"])},
)
LOCAL_NOON = {"time": "2025-03-01T12:00", "values": {"FT": 1}}


@given(
    st.lists(st.tuples(MESSAGES, st.sampled_from([b"north", b"south", None])), min_size=1, max_size=3),
    st.sampled_from([None, "north"]),
)
@example([(LOCAL_NOON, b"north"), (LOCAL_NOON, b"south")], None)
@example([(LOCAL_NOON, None), (LOCAL_NOON | {"site": "south"}, None)], "north")
def test_bulk_takes_all_if_nothing_has_a_fault_and_else_nothing(sent, owner):
    records = [SimpleNamespace(key=key, value=json.dumps(message).encode(), headers=[]) for message, key in sent]
    (part,) = slices(TopicPartition("readings", 0), owner, records)
    singly = Intake(TARGETS)
    faults = [singly.add(messages, site, confined=owner is not None) for _, messages, site in part.one_by_one()]
    bulk = Intake(TARGETS)
    taken = bulk.add_plain(part.plain, part.sites, owner)
    assert taken == (not any(faults))
    assert repr(bulk.rows().tolist()) == repr(singly.rows().tolist() if taken else [])
