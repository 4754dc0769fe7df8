import json

from hypothesis import example, given
from hypothesis import strategies as st

from firedamp.ingest import ordinary, post
from firedamp.ingest.message import encode
from firedamp.store.channels import SiteChannels

NORTH = post.Destination.of(SiteChannels("north", 1, "America/New_York", {"FT": 1, "AT": 2}, {"FT": ["Gob flow"]}))
TIMES = st.sampled_from(["2025-03-01T12:00:00Z", "2025-11-02T01:30:00.25", "1980-01-01", "2999-01-01T00:00Z", "noon"])
VALUES = st.floats() | st.integers() | st.booleans() | st.sampled_from([None, -9999, -99999, 1e30, "on"])
MESSAGES = st.fixed_dictionaries(
    {
        "time": TIMES | st.floats(1.7e9, 1.75e9) | st.integers(1_700_000_000_000, 1_750_000_000_000),
        "values": st.dictionaries(st.sampled_from(["FT", "AT", "FT", "AT", "gob flow", "XX"]), VALUES, max_size=2),
    },
    optional={"site": st.sampled_from(["north", "south"])},
)
USUAL = {"time": "2025-03-01T07:00:00.25", "values": {"AT": True, "FT": 412}}


def test_a_usual_message_takes_the_short_way():
    sent = b'[{"site":"north","time":"2025-03-01T12:00:00.250000Z","values":{"AT":1.0,"FT":412.0}}]'
    assert ordinary.record("north", NORTH.target, json.dumps(USUAL).encode()) == (sent, 2)


@given(MESSAGES)
@example(USUAL)
def test_the_short_way_gives_the_long_ways_record_or_nothing(message):
    body = json.dumps(message).encode()
    rows, refused, receipt = post.judge(NORTH, body, "test")
    if short := ordinary.record("north", NORTH.target, body):
        assert not refused
        assert short == (*encode("north", NORTH.tags, rows), receipt.accepted)
