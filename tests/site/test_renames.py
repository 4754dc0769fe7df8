import io

import pytest

from firedamp import protocols
from firedamp.ingest.files import FileError, read_file
from firedamp.quantify.readings import merge
from firedamp.site import SiteError
from tests import pipeline


def renamed(**was):
    document = pipeline.document("renamed")
    for tag, former in was.items():
        document["channels"][tag]["was"] = former
    return protocols.load_site(document)


def test_a_file_may_have_a_column_for_each_tag_that_a_channel_has_had():
    text = b"time,F1,F2,FT\n2025-06-01T00:00Z,1,,\n2025-06-01T00:15Z,,2,\n2025-06-01T00:30Z,,,3\n"
    site = renamed(FT=["F1", "F2"])
    readings, conflicts = merge(read_file(io.BytesIO(text), site, name="log.csv").batches())
    assert (readings["FT"].value.tolist(), conflicts) == ([1, 2, 3], {})
    with pytest.raises(FileError, match="both belong"):
        read_file(io.BytesIO(text.replace(b"F2", b"F1")), site, name="log.csv").check()


@pytest.mark.parametrize(
    ("was", "fault"),
    [({"FT": "FT"}, "still a channel"), ({"FT": "AT"}, "still a channel"), ({"FT": "X", "AT": "X"}, "also was X")],
)
def test_a_former_tag_has_one_meaning(was, fault):
    with pytest.raises(SiteError, match=fault):
        renamed(**was)
