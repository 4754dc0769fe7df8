"""The API calls a full disk that. A trigger raises the error that PostgreSQL would."""

from firedamp.api import directory
from firedamp.store import disk
from tests.api.sample import FIELD_CHECK, problem
from tests.up import eventually

_FUNCTION = "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END'"
_TRIGGER = "CREATE TRIGGER no_room BEFORE INSERT ON audit_log EXECUTE FUNCTION no_room()"


def test_the_reply_readiness_and_the_metric_say_so(service, site, monkeypatch):
    monkeypatch.setattr(disk, "_last_full", -float("inf"))
    service.in_transaction(lambda conn: conn.exec_driver_sql(_FUNCTION))
    service.in_transaction(lambda conn: conn.exec_driver_sql(_TRIGGER))
    reply = service.client.post(f"/v1/sites/{site}/records", json=FIELD_CHECK)
    assert "the database's disk is full" in problem(reply, 503)
    eventually(lambda: service.client.get("/readyz").is_success)  # the first call must also connect to Kafka
    assert "the database's disk is full" in service.client.get("/readyz").json()["warning"]
    monkeypatch.setattr(directory, "POST_WAIT_S", 0)  # as if the database were slow too
    assert "the database's disk is full" in service.client.get("/readyz").json()["warning"]
    assert "firedamp_database_disk_full 1.0" in service.client.get("/metrics").text
