"""Each worked case, by `firedamp calc` and by Kafka, consumer, worker and REST."""

import json
import random

import pytest

from firedamp.cli import main
from tests import cases, pipeline
from tests.servers import wait_for

GARBAGE = [b"", b"\xff\xfe\x00", b"{", b"[1, 2]", b'{"site": "nowhere", "time": 1700000000, "values": {"x": 1}}']


def period(name):
    return {end: cases.expected(name)[end] for end in ("from", "to")}


def calc(capsys, name, *flags):
    dates = [word for end, date in period(name).items() for word in (f"--{end}", date)]
    with pytest.raises(SystemExit) as exit:
        main(["calc", str(cases.EXAMPLES / f"{name}.toml"), str(cases.readings_path(name)), *dates, *flags])
    printed = capsys.readouterr()
    assert exit.value.code == 0, printed.err
    return printed.out


def disorderly_messages(name):
    """The case's rows shuffled, a tenth of them twice, in arrays and alone, among messages that are no readings."""
    chance = random.Random(name)
    messages = [{"site": name, "time": time, "values": values} for time, values in cases.rows(name) if values]
    messages += chance.sample(messages, len(messages) // 10)
    messages.append({"site": name, "time": "yesterday", "values": messages[0]["values"]})
    chance.shuffle(messages)
    payloads = [*GARBAGE, *messages[:200], *(messages[n : n + 50] for n in range(200, len(messages), 50))]
    chance.shuffle(payloads)
    return payloads


@pytest.mark.parametrize("name", cases.NAMES)
def test_a_case_by_calc_and_through_kafka(stack, capsys, name):
    from_files = json.loads(calc(capsys, name, "--json"))
    cases.check(name, from_files)

    stack.apply(cases.EXAMPLES / f"{name}.toml")
    wait_for(pipeline.produce(stack.settings, *disorderly_messages(name), key=name.encode(), linger_ms=20))
    stack.settle(name)
    served = stack.client.get(f"/v1/sites/{name}/reductions", params=period(name)).json()
    cases.check(name, served)
    cases.assert_close(served, from_files | {"pending": False})

    series = stack.client.get(f"/v1/sites/{name}/reductions/series", params=period(name) | {"step": "month"}).json()
    assert series["items"][-1]["reductions_tco2e"] == pytest.approx(served["reductions_tco2e"], rel=1e-9)
    if days := cases.expected(name).get("days"):
        query = period(name) | {"step": "day", "only": days[0]["stream"]}
        cases.assert_close(
            stack.client.get(f"/v1/sites/{name}/rollups", params=query).json()["items"], days, subset=True
        )
    assert stack.client.get(f"/v1/sites/{name}/rejected").json()["items"]


def test_calc_takes_further_records_from_a_spreadsheet_and_names_a_faulty_one(capsys, tmp_path):
    name, sheet = "carb-drainage-clean", tmp_path / "fuel.csv"
    sheet.write_text("kind,from,to,fuel,amount,unit\nfuel,2025-06-02,2025-06-09,propane,1000,gal\n")
    statement = json.loads(calc(capsys, name, "--json", "--records", str(sheet)))
    assert statement["reductions_tco2e"] == pytest.approx(cases.expected(name)["reductions_tco2e"] - 5.593)
    sheet.write_text(sheet.read_text() + "fuel,2025-06-02,2025-06-09,propane,some,gal\n")
    with pytest.raises(AssertionError, match=r"fuel.csv holds records that are not valid:\s+records\[2\].amount"):
        calc(capsys, name, "--records", str(sheet))


def test_calc_prints_a_statement_that_a_person_can_read(capsys):
    lines = [" ".join(line.split()) for line in calc(capsys, "carb-drainage-gaps").splitlines()]
    assert "Emission reductions 14,466.134 t CO2e" in lines
    assert "BE_MR 16,649.156 tCO2e Eq. 5.16" in " ".join(lines)
    assert "AT-201 2025-10-23T13:00:00-04:00 209.250 no reading none-too-long" in lines
    assert "volume_scf:gob-flare" in calc(capsys, "carb-drainage-gaps", "--full")
