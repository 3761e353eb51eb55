import threading
from contextlib import contextmanager

import pytest

from sartwin.twin import load_scenario
from sartwin.twin.remote.outside.recording import recording


@pytest.fixture(scope="session")
def recorded():
    """Return a context in which a relay runs in a thread. It yields the line that `sartwin record` would print."""

    @contextmanager
    def start(folder, addresses, name="system-check-2450", **overrides):
        certificate = folder / "certificate.json"
        scenario = load_scenario(name, overrides)
        with recording(scenario, addresses, "127.0.0.1", 0, certificate, folder / "transcript.jsonl") as relay:
            thread = threading.Thread(target=relay.serve, daemon=True)
            thread.start()
            try:
                yield relay.addresses | {"certificate": str(certificate)}
            finally:
                relay.stop()
                thread.join()

    return start
