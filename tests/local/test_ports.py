from firedamp.local import ports


def test_two_servers_that_have_yet_to_start_get_different_ports(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "_CANDIDATES", list({ports.free_port() for _ in range(20)})[:8])
    assert len({ports.remembered_port(tmp_path / f"server-{number}.port") for number in range(7)}) == 7
