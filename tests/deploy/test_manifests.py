"""No container engine or cluster runs in the tests, so these check what the files say against what Firedamp has."""

import json
import re
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from firedamp.api.server import GRACE_S
from firedamp.cli import COMMANDS
from firedamp.local.binaries import KAFKA_VERSION
from firedamp.settings import Settings

ROOT = Path(__file__).parents[2]
KUBERNETES = ROOT / "deploy" / "kubernetes"
ROLES = {"migrate", "api", "consumer", "worker"}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]
KUSTOMIZATION = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())
OBJECTS = [each for name in KUSTOMIZATION["resources"] for each in yaml.safe_load_all((KUBERNETES / name).read_text())]
PODS = {each["metadata"]["name"]: each["spec"]["template"] for each in OBJECTS if "template" in each["spec"]}


def test_every_role_is_deployed_by_a_command_that_exists():
    composed = {service["command"][0] for service in SERVICES.values() if "build" in service}
    scheduled = {pod["spec"]["containers"][0]["args"][0] for pod in PODS.values()}

    assert composed == scheduled == ROLES
    assert dict(COMMANDS).keys() >= ROLES


@pytest.mark.parametrize(
    "name",
    [
        "Dockerfile",
        "deploy/compose.yaml",
        "deploy/kubernetes/kustomization.yaml",
        "docs/install.md",
        "docs/deployment.md",
    ],
)
def test_every_setting_that_is_named_exists(name):
    named = set(re.findall(r"FIREDAMP_([A-Z_]+[A-Z])\b", (ROOT / name).read_text()))

    assert named
    assert named <= {field.upper() for field in Settings.model_fields}


def test_the_image_is_not_root_and_copies_only_what_the_build_context_holds():
    copied = {name for line in re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.M) for name in line.split()}

    assert int(re.findall(r"^USER (.+)", DOCKERFILE, re.M)[-1]) > 0
    assert json.loads(re.search(r"^ENTRYPOINT (.+)", DOCKERFILE, re.M)[1]) == list(PROJECT["scripts"])
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)


def test_compose_has_no_default_secret_and_publishes_on_loopback_only():
    assert SERVICES["timescaledb"]["environment"]["POSTGRES_PASSWORD"].startswith("${POSTGRES_PASSWORD:?")
    assert {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", [])} == {"127.0.0.1"}
    assert SERVICES["kafka"]["image"].endswith(f":{KAFKA_VERSION}")


@pytest.mark.parametrize("manifest", OBJECTS, ids=lambda each: f"{each['kind']}-{each['metadata']['name']}")
def test_a_manifest_fits_the_kubernetes_schema(manifest):
    assert kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)


def test_selectors_and_autoscalers_find_their_pods():
    for each in OBJECTS:
        if selector := each["spec"].get("selector"):
            labels = selector.get("matchLabels", selector)
            assert [pod.get("metadata", {}).get("labels") for pod in PODS.values()].count(labels) == 1
        if target := each["spec"].get("scaleTargetRef"):
            assert target["name"] in PODS


@pytest.mark.parametrize("role", sorted(ROLES - {"migrate"}))
def test_a_role_is_probed_where_it_listens_and_has_time_to_stop(role, monkeypatch):
    for literal in [
        *KUSTOMIZATION["configMapGenerator"][0]["literals"],
        "FIREDAMP_KAFKA_SASL_PASSWORD=from the Secret",
    ]:
        monkeypatch.setenv(*literal.split("=", 1))
    settings, pod = Settings(), PODS[f"firedamp-{role}"]["spec"]
    (container,) = pod["containers"]

    assert container["ports"] == [
        {"name": "http", "containerPort": settings.port if role == "api" else settings.health_port}
    ]
    assert container["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": "http"}
    assert container["startupProbe" if role == "api" else "readinessProbe"]["httpGet"] == {
        "path": "/readyz",
        "port": "http",
    }
    assert pod["terminationGracePeriodSeconds"] > GRACE_S + 5


def test_the_lock_file_pins_every_dependency_within_its_range():
    pinned = dict(re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "requirements.lock").read_text(), re.M))

    for requirement in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        name = canonicalize_name(requirement.name)
        assert name in pinned, f"run `make lock` to pin {name}"
        assert pinned[name] in requirement.specifier
