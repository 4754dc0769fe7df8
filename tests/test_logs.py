import json
import logging

from firedamp.logs import JsonLines, Seldom


def test_a_users_text_stays_inside_its_field():
    text = 'north"\n{"level": "error"}\x1b[2J'
    line = JsonLines().format(logging.makeLogRecord({"msg": "stored %s", "args": (text,), "site": text}))
    assert line.isprintable()
    assert (json.loads(line)["message"], json.loads(line)["site"]) == (f"stored {text}", text)


def test_only_the_named_library_is_thinned_out():
    seldom = Seldom("aiokafka")
    sent = [("aiokafka.conn", 100), ("aiokafka.conn", 101), ("firedamp", 102), ("aiokafka.conn", 160)]
    passed = [seldom.filter(logging.makeLogRecord({"name": name, "created": time})) for name, time in sent]
    assert passed == [True, False, True, True]
