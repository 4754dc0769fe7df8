import json
import logging

from firedamp.logs import JsonLines


def test_a_users_text_stays_inside_its_field():
    text = 'north"\n{"level": "error"}\x1b[2J'
    line = JsonLines().format(logging.makeLogRecord({"msg": "stored %s", "args": (text,), "site": text}))
    assert line.isprintable()
    assert (json.loads(line)["message"], json.loads(line)["site"]) == (f"stored {text}", text)
