"""No request gives a 500. The operations come from the OpenAPI document, so a new route is covered as it is added."""

import json
import re

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from firedamp.api.app import create_app
from firedamp.settings import Settings
from tests.api.sample import CSV, DOCUMENT, FIELD_CHECK, LATER, NOON

OPENAPI = create_app(Settings()).openapi()
OPERATIONS = [
    (method.upper(), path) for path, item in OPENAPI["paths"].items() for method in item if not path.endswith("/live")
]
MOMENTS = ["2026-03-01", "2026-03-02", "1800-01-01", "2199-12-31", "0001-01-01T00:00+14:00", "9999-12-31T23:59:59Z"]
AWKWARD = ["\0", "\ud800", "NaN", "-1", "0", str(2**31), str(2**63 - 1), "9" * 5000, "'\"<%_\\", *MOMENTS[2:]]


@pytest.fixture(scope="module")
def site(stack):
    """A site with something in every list."""
    site = stack.apply(DOCUMENT)
    values = {"FT-101": 400, "AT-101": 60, "TT-101": 70, "PT-101": 14.7, "TE-201": 1500}
    messages = [{"time": NOON, "values": values}, {"time": LATER, "values": values}]
    messages.append({"time": NOON, "values": {"FT-101": 401, "unknown": 1}})
    stack.client.post(f"/v1/sites/{site}/readings", json=messages).raise_for_status()
    stack.client.post(f"/v1/sites/{site}/records", json=FIELD_CHECK).raise_for_status()
    stack.client.post(f"/v1/sites/{site}/readings", content=CSV).raise_for_status()
    stack.settle(site)
    return site


@pytest.fixture(scope="module")
def schema(stack, site):
    """The document, narrowed so that requests get past the look-up of the site and the parsing of dates."""
    document = stack.client.get("/openapi.json").json()
    for item in document["paths"].values():
        for parameter in (parameter for operation in item.values() for parameter in operation.get("parameters", ())):
            if parameter["name"] in ("from", "to"):
                parameter["schema"] = {"type": "string", "enum": MOMENTS}
    return schemathesis.openapi.from_dict(document)


@pytest.mark.filterwarnings("ignore:Do not use the `random` module")  # Schemathesis does
@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_generated_requests_get_documented_replies(stack, site, schema, method, path):
    operation = schema[path][method]
    cases = st.one_of(operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

    @seed(20260301)
    @settings(max_examples=12, deadline=None, database=None, phases=[Phase.generate], suppress_health_check=HealthCheck)
    @given(cases)
    def check(case):
        if "{site}" in path:
            case.path_parameters["site"] = site
        reply = case.call(base_url=stack.url, headers={"Authorization": f"Bearer {stack.key}"}, timeout=120)
        assert reply.status_code < 500, reply.text
        if reply.status_code >= 400:
            assert reply.headers["content-type"] == ["application/problem+json"]
        case.validate_response(reply, checks=[status_code_conformance, response_schema_conformance])

    check()


def body_fields(operation):
    """The keys of an operation's JSON body, each with a value that is likely to pass."""
    schema = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
    if not (name := re.search(r"schemas/(\w+)", json.dumps(schema))):
        return {}
    likely = {"time": NOON, "from": MOMENTS[0], "to": MOMENTS[1], "tag": "FT-101", "value": 1, "values": {}, "ids": [1]}
    likely |= {"keep": "last", "tags": ["FT-101"]}
    model = OPENAPI["components"]["schemas"][name[1]]
    return {key: likely.get(key, field.get("default", "text")) for key, field in model["properties"].items()}


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_awkward_values_in_each_parameter_and_field(stack, site, method, path):
    """Random requests seldom have just one thing wrong, and so seldom get as far as the database."""
    operation = OPENAPI["paths"][path][method.lower()]
    parameters = {parameter["name"]: parameter["in"] for parameter in operation.get("parameters", ())}
    fields = body_fields(operation)

    def send(in_path=None, query=None, in_body=None):
        places = {name: site if name == "site" else "1" for name in parameters} | (in_path or {})
        reply = stack.client.request(
            method,
            path.format(**places),
            params=query,
            content=json.dumps(fields | (in_body or {})) if "requestBody" in operation else None,
            headers={"Content-Type": "application/json"},
        )
        assert reply.status_code < 500, (in_path, query, in_body, reply.text)

    for name, place in parameters.items():
        for text in AWKWARD[2:] if name in ("from", "to") or (place == "path" and name != "site") else AWKWARD[6:9]:
            if place == "path":
                send(in_path={name: text})
            else:
                send(query={name: text})
    for name in fields:
        for value in (*AWKWARD, float("nan"), 10**400, None, [10**30], {"\0": "\ud800"}):
            send(in_body={name: value})
