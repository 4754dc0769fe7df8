"""Every route of the app, found by introspection, against keys that must not get in."""

import re

import pytest
from fastapi.routing import iter_route_contexts

from firedamp.api.app import create_app
from firedamp.settings import Settings
from firedamp.store import keys
from tests.api.sample import DOCUMENT, NOON, items, problem

OPEN = re.compile(r"/|/(healthz|readyz|metrics|openapi\.json|favicon\.\w+)|/(docs|static)(/.*)?")
ROUTES = sorted(
    (method, route.path_format)
    for route in iter_route_contexts(create_app(Settings()).routes)
    for method in route.methods or ["GET"]
    if not OPEN.fullmatch(route.path_format)
)
GRANTS = {"ingest": {"ingest"}, "read": {"read"}, "operate": {"ingest", "read", "operate"}, "admin": set(keys.SCOPES)}


def needs(method, path):
    """The rule of docs/api.md, written apart from the routes' own declarations."""
    if path == "/v1/me":
        return None
    if (method, path) == ("PUT", "/v1/sites/{site}") or path.startswith(("/v1/rejected", "/v1/audit", "/v1/keys")):
        return "admin"
    if path.endswith(("/archive", "/restore", "/draft", "/purge")):
        return "admin"
    if (method, path) == ("POST", "/v1/sites/{site}/readings"):
        return "ingest"
    return "read" if method in ("GET", "HEAD") else "operate"


@pytest.fixture(scope="module")
def clients(service):
    for site in ("ours", "theirs"):
        service.apply(DOCUMENT, id=site)
        service.client.post(f"/v1/sites/{site}/readings", json={"time": NOON, "values": {"FT-101": 1, "?": 2}})
    secrets = {scope: service.new_key(scope) for scope in GRANTS}
    secrets |= {
        "none": None,
        "unknown": "fd_0_0",
        "revoked": service.new_key("admin"),
        "confined": service.new_key("admin", ["ours"]),
    }
    clients = {name: service.client_for(secret) for name, secret in secrets.items()}
    key_id = clients["revoked"].get("/v1/me").json()["id"]
    service.in_transaction(lambda conn: keys.revoke(conn, key_id, "tests"))
    yield clients
    for client in clients.values():
        client.close()


def call(client, method, path, site="theirs"):
    with client.stream(method, re.sub(r"\{\w+\}", "1", path.replace("{site}", site))) as reply:
        if not reply.headers.get("content-type", "").startswith("text/event-stream"):
            reply.read()
        return reply


def test_the_walk_finds_routes_inside_routers():
    assert {("POST", "/v1/sites/{site}/readings"), ("GET", "/v1/sites/{site}/reductions")} <= set(ROUTES)


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_a_route_admits_only_a_live_key_with_its_scope_and_site(clients, method, path):
    for name in ("none", "unknown", "revoked"):
        reply = call(clients[name], method, path)
        problem(reply, 401)
        assert reply.headers["www-authenticate"] == "Bearer"

    scope = needs(method, path)
    for held, granted in GRANTS.items():
        reply = call(clients[held], method, path)
        if scope is None or scope in granted:
            assert reply.status_code not in (401, 403, 500), (held, reply.text)
        else:
            assert scope in problem(reply, 403)

    reply = call(clients["confined"], method, path)
    if "{site}" in path:
        problem(reply, 403)
        problem(call(clients["confined"], method, path, "absent"), 403)  # nor may it learn which sites exist
        assert call(clients["confined"], method, path, "ours").status_code not in (401, 403, 500)
    elif scope == "admin":
        problem(reply, 403)
    else:
        assert "theirs" not in reply.text


def test_me_describes_the_key(service):
    with service.client_for(service.new_key("operate", ["ours"], name="control room")) as client:
        me = client.get("/v1/me").json()
    assert (me["name"], me["scopes"], me["sites"]) == ("control room", ["ingest", "read", "operate"], ["ours"])


def test_an_admin_sees_the_keys_in_the_log_and_no_secret(service, clients):
    log = items(service, "/v1/audit")
    assert {"key.create", "key.revoke", "site.apply"} <= {entry["action"] for entry in log}
    assert service.key not in str(log)


def test_a_key_in_the_address_or_of_another_scheme_is_not_taken(service, clients):
    problem(clients["none"].get("/v1/sites", params={"access_token": service.key}), 401)
    problem(clients["none"].get("/v1/sites", headers={"Authorization": f"Basic {service.key}"}), 401)
