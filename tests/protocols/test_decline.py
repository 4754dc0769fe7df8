"""`firedamp decline fit`, on surveys made from a known curve."""

import json
from datetime import UTC, datetime, timedelta
from math import sin

import pytest
from pytest import approx

from firedamp.cli import main
from tests import cases

CLOSED = datetime(2015, 1, 1, tzinfo=UTC)
CHANNELS = {
    "VENT": {"measures": "flow", "unit": "acfm", "every": "1h"},
    "BARO": {"measures": "pressure", "unit": "psia", "every": "1h"},
    "TEMP": {"measures": "temperature", "unit": "degF", "every": "1h"},
    "CH4": {"measures": "methane", "unit": "%", "every": "sample"},
    "PURE": {"measures": "flow", "unit": "m3/h", "standard_temperature": "20 degC", "every": "1h"},
}
ACTUAL = ["--flow", "VENT", "--methane", "CH4", "--temperature", "TEMP"]
PURE = ["--flow", "PURE", "--methane-flow"]


def arguments(folder, name, surveys, options):
    """Both curves have b = 1.5; Di is 0.002 a day for CARB and 0.8 a year for VMR0002. Flow falls as pressure rises."""
    document = cases.document(name) | {"timezone": "UTC", "commenced": "2022-01-01"}
    document["channels"] |= CHANNELS
    (document.get("mine") or document["mines"]["old-main"])["closed"] = "2015-01-01"
    lines = ["time,VENT,BARO,TEMP,CH4,PURE"]
    for first_day, days in surveys:
        middle = first_day + days / 2
        for hour in range(days * 24):
            psia = 14.1 + 0.3 * sin(hour / 7)
            swing = 1 - 0.5 * (psia - 14.2)
            scfm = 1850 * 0.5 * (1 + 1.5 * 0.002 * middle) ** (-1 / 1.5) * swing * 1000 / 1440 / 0.6
            acfm = scfm * (50 + 459.67) / 519.67 * 14.7 / psia
            m3_per_hour = 27_900 * (1 + 1.5 * 0.8 * middle / 365) ** (-1 / 1.5) * swing / 24
            time = CLOSED + timedelta(days=first_day, hours=hour)
            lines.append(f"{time.isoformat()},{acfm},{psia},50,{'60' if hour % 24 == 9 else ''},{m3_per_hour}")
    (folder / "site.json").write_text(json.dumps(document))
    (folder / "surveys.csv").write_text("\n".join(lines) + "\n")
    paths = [str(folder / "site.json"), str(folder / "surveys.csv")]
    return ["decline", "fit", *paths, "--barometer", "BARO", "--mean-pressure", "14.2 psia", *options]


def run(capsys, words):
    with pytest.raises(SystemExit) as stopped:
        main(words)
    return stopped.value.code, *capsys.readouterr()


@pytest.mark.parametrize(
    ("name", "options", "key", "di"),
    [("carb-abandoned", ACTUAL, "di_per_day", 0.002), ("vmr0002-sealed", PURE, "di_per_year", 0.8)],
)
def test_the_fit_finds_the_curve_behind_the_surveys(tmp_path, capsys, name, options, key, di):
    code, out, _ = run(capsys, arguments(tmp_path, name, [(400, 3), (800, 4), (1500, 3)], [*options, "--json"]))
    fit = json.loads(out)
    assert (code, fit["warnings"]) == (0, [])
    assert (fit["b"], fit[key]) == approx((1.5, di), rel=1e-6)
    assert [(s["hours"], round(s["correlation"], 9)) for s in fit["surveys"]] == [(72, -1), (96, -1), (72, -1)]


def test_the_fit_is_shown_with_what_the_surveys_lack(tmp_path, capsys):
    code, out, err = run(capsys, arguments(tmp_path, "carb-abandoned", [(400, 3), (450, 3), (900, 2)], ACTUAL))
    assert code == 0
    assert "b = 1.5\ndi_per_day = 0.002\n" in out
    assert sum(line.count("o") for line in out.splitlines() if " |" in line) == 3
    assert "shorter than 72 hours" in err
    assert "90 days apart, are needed; 1 qualify" in err


def test_an_unbroken_log_is_cut_into_calendar_months(tmp_path, capsys):
    _, out, _ = run(capsys, arguments(tmp_path, "vmr0002-sealed", [(20, 50)], [*PURE, "--json"]))
    assert [survey["from"] for survey in json.loads(out)["surveys"]] == ["2015-01-21", "2015-02-01", "2015-03-01"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("acr-abandoned", ACTUAL, "no abandoned mine for which acr-mmc-1.0 allows"),
        ("carb-abandoned", ACTUAL, "at least two surveys"),
        ("carb-abandoned", ACTUAL[:4], "--temperature: is required"),
        ("carb-abandoned", ACTUAL[:2], "give either --methane"),
        ("carb-abandoned", ["--flow", "VNET", "--methane-flow"], "did you mean 'VENT'"),
        ("carb-abandoned", ["--flow", "FT-601", *ACTUAL[2:]], "no readings of FT-601"),
    ],
)
def test_what_cannot_be_fitted_is_explained(tmp_path, capsys, name, options, message):
    code, _, err = run(capsys, arguments(tmp_path, name, [(400, 3)], options))
    assert code == 1
    assert message in err
