import re
from pathlib import Path

import pytest
from pydantic import ValidationError

from firedamp.settings import Settings, SettingsError


def test_the_manual_lists_every_setting_once():
    page = (Path(__file__).parents[1] / "docs/settings.md").read_text()
    listed = re.findall(r"^\| `FIREDAMP_(\w+)`", page, re.MULTILINE)
    assert sorted(name.lower() for name in listed) == sorted(Settings.model_fields)


@pytest.mark.parametrize(
    "url", ["mysql://u:hunter2@db/x", "postgresql://u:hunter2/x@db/x", "postgresql://u:hunter2@x@db"]
)
def test_a_faulty_database_url_is_refused_without_showing_its_password(url):
    with pytest.raises(ValidationError, match="HOST:PORT") as caught:
        Settings(database_url=url)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "rest", ["u:hunter2@[::1]:5432/x?sslmode=verify-full", "u:hunter2@a:1,b:2/x", "/x?host=/run/db"]
)
def test_the_forms_of_a_database_url(rest):
    settings = Settings(database_url=f"postgres://{rest}")
    assert settings.database_url == f"postgresql://{rest}"
    assert "hunter2" not in repr(settings)


def test_what_is_missing_is_named():
    with pytest.raises(SettingsError, match="set FIREDAMP_DATABASE_URL and FIREDAMP_KAFKA_BOOTSTRAP"):
        Settings().require("database_url", "kafka_bootstrap")
    with pytest.raises(ValidationError, match="FIREDAMP_KAFKA_SASL_PASSWORD"):
        Settings(kafka_security_protocol="SASL_SSL")
