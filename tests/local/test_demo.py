"""The simulated sites: what a visitor finds on any day, and a start that comes days after the first."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.local import demo
from firedamp.local.demo import simulation
from firedamp.local.demo.records import records
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site import clock
from firedamp.site.clock import DAY, MINUTE, SECOND
from tests.stack import Role
from tests.up import eventually


def simulated(site_id, first_start, now):
    document = simulation.document(site_id, first_start)
    site = protocols.load_site(document)
    return protocols.load_site(document, records(site, clock.local_date(now, site.zone)))


@pytest.mark.parametrize("moment", ["2027-01-01T08:01Z", "2027-03-31T23:00Z", "2028-07-15T12:00Z"])
def test_a_first_start_on_any_day_has_final_totals_and_something_to_look_at(moment):
    now, causes, filled = clock.to_instant(clock.parse_moment(moment)), set(), 0
    for site_id in demo.SITES:
        site = simulated(site_id, now, now)
        start = site.instant(site.commenced)
        evidence = MemoryEvidence(protocols.build_engine(site), simulation.readings(site, start, now), now)
        statement = protocols.state(evidence, start, now)

        assert site.simulated
        assert site.name.endswith("(simulated)")
        assert statement.provisional == []
        standing = [finding for finding in statement.findings if not finding.released]
        pressing = [(finding.code, finding.subject) for finding in standing if finding.level != "note"]
        assert pressing == ([("sensor-stuck", "FT-201")] if site_id == "demo-drainage" else [])
        assert (statement.held_tco2e > 0) == bool(pressing)
        assert statement.reductions_tco2e > 1000
        causes |= {loss.cause for loss in statement.losses if loss.tco2e}
        filled += sum(gap.value is not None for gap in statement.gaps)
    assert {"device-off", "signal-missing", "gap-open"} <= causes
    assert filled >= 3


def test_the_first_sites_total_rises_with_each_reading():
    now = clock.now() // MINUTE * MINUTE
    site = simulated(demo.SITES[0], now, now)
    engine, totals = protocols.build_engine(site), []
    for end in range(now + SECOND, now + 70 * SECOND, simulation.TICK):
        evidence = MemoryEvidence(engine, simulation.readings(site, now - 30 * MINUTE, end, live=True), end)
        totals.append(protocols.calculate(evidence, now - DAY, now + 2 * MINUTE).reductions.value)
    assert (np.diff(totals) > 0).all()


def test_a_later_start_fills_the_time_between_with_no_conflict_and_no_new_version(stack, monkeypatch):
    settings = stack.settings.model_copy(update={"url": stack.url, "api_key": stack.key})
    monkeypatch.setattr(demo, "SITES", ("demo-abandoned", "demo-dairy", "demo-drainage"))
    real = simulation.document("demo-abandoned", clock.now()) | {"simulated": False}
    stack.apply(real)

    def run_until(instant):
        def arrived():
            role.check()
            last = [total["last_reading"] for total in stack.client.get("/v1/reductions").json()["sites"]]
            return sum(bool(time) and clock.to_instant(clock.parse_moment(time)) > instant for time in last) == 2

        role = Role(demo.run, settings)
        try:
            eventually(arrived)
        finally:
            role.ask_to_stop()
            role.join()
        stack.settle()

    earlier = clock.now() - 3 * DAY
    with monkeypatch.context() as past:
        past.setattr(clock, "now", lambda: earlier)
        run_until(earlier - 20 * MINUTE)
    run_until(clock.now() - 20 * MINUTE)

    assert stack.client.get("/v1/sites/demo-abandoned/readings").json()["items"] == []
    for site_id in demo.SITES[1:]:
        path = f"/v1/sites/{site_id}"
        assert len(stack.client.get(f"{path}/versions").json()["items"]) == 1
        for problems in ("conflicts", "rejected"):
            assert stack.client.get(f"{path}/{problems}").json()["items"] == []
        site = simulated(site_id, earlier, clock.now())
        start, end = site.instant(site.commenced), clock.floor_day(clock.now() - 20 * MINUTE, site.zone)
        readings = simulation.readings(site, start, clock.now())
        whole = protocols.state(MemoryEvidence(protocols.build_engine(site), readings, clock.now()), start, end)
        served = stack.client.get(f"{path}/reductions", params={"from": whole.start, "to": whole.end}).json()
        assert served["reductions_tco2e"] == pytest.approx(whole.reductions_tco2e, rel=1e-9)
    assert "check-due" in {alert["kind"] for alert in stack.client.get("/v1/alerts").json()["items"]}
