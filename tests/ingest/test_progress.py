import pytest
from aiokafka import TopicPartition

from firedamp.ingest.progress import Progress, StallDetector, Stalled

A, B = TopicPartition("readings", 0), TopicPartition("readings", 1)


def test_what_is_stored_during_a_commit_is_committed_next():
    progress = Progress()
    progress.restart({A: 5, B: 7}, {})
    committing = progress.uncommitted({A, B})
    progress.note_stored({A: 9})
    progress.note_committed(committing)
    assert progress.uncommitted({A, B}) == {A: 9}
    assert progress.uncommitted({B}) == {}
    assert progress.lag({A: 12, B: 7}) == 3


def test_only_empty_fetches_beside_an_undelivered_record_are_a_stall():
    stalls = StallDetector(stall_s=0)
    stalls.check({A: 5, B: 7}, {A: 6, B: 7})
    stalls.check({A: 5, B: 7}, {A: 6, B: 7})  # busy, as with a slow database
    stalls.note_empty_fetch()
    stalls.check({A: 6, B: 7}, {A: 8, B: 7})  # it has moved on
    stalls.note_empty_fetch()
    with pytest.raises(Stalled, match="partition 0 of readings"):
        stalls.check({A: 6, B: 7}, {A: 8, B: 7})
