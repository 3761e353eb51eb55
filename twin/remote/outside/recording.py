"""Put a relay in front of a bench's instruments, and keep a transcript of what passes through it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.relay import Relay, connect, socket_address
from sartwin.instruments.wire.tap import BenchClock, OutsideRecorder, Tap
from sartwin.twin.config.instruments.table import INSTRUMENTS
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.formats.certificates import CertificateV1, write_certificate_v1
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote.external_instruments import with_certificate
from sartwin.twin.remote.served_lab import ServedLab
from sartwin.twin.storage.run_folder import scenario_text

_NO_CERTIFICATE_WARNING = (
    "no certificate is given for the probe, so the transcript holds the one of the scenario's simulated probe; "
    "give the real one as instruments.certificate"
)


@contextmanager
def recording(
    scenario: Scenario,
    addresses: Mapping[str, str],
    host: str,
    port: int,
    certificate: Path,
    transcript: Path,
    progress: Progress = silent,
) -> Iterator[Relay]:
    """Yield a relay whose ports are open. The caller runs its `serve`.

    Args:
        scenario: The set-up that is on the bench.
        addresses: The VISA address of each instrument to relay, by name. No other address is opened.
        host: The address to listen on.
        port: The first port, from which each instrument has the offset that it has when served, or 0 for any.
        certificate: The file to write the probe's certificate and the measured liquid to.
        transcript: The file to record in.
        progress: Is told how the solver gets on.
    """
    if not addresses:
        raise InputError(
            "there is nothing to record; give the instruments' addresses in [instruments], or as in "
            "--set instruments.robot=TCPIP::host::port::SOCKET"
        )
    for name, address in addresses.items():
        socket_address(name, address)
    keys = scenario.instruments
    # The stored scenario has no addresses, so that nothing that is done with the transcript can drive the bench.
    scenario = scenario.model_copy(update={"instruments": Addresses()})
    scenario.check_the_bench()
    twin = ServedLab(lab_builder(scenario, progress=progress), None)
    bench = twin.lab.bench
    if keys.certificate:
        bench = with_certificate(bench, Path(keys.certificate), scenario.frequency_mhz)
    ports = {name: port and port + (INSTRUMENTS[name].port_offset or 0) for name in addresses}

    def open_tap(name: str) -> Tap:
        return Tap(recorder, name, twin.interpreters[name])

    # The files are written last, so that a failure leaves none. They are closed last too, after the taps.
    with ExitStack() as stack, closing(Relay(addresses, host, ports, open_tap, keys.timeout_s)) as relay:
        control = None
        if "control" in addresses:
            control = stack.enter_context(connect("control", addresses["control"], keys.timeout_s))
        clock = BenchClock(control)
        if control:
            control.settimeout(keys.timeout_s)  # the twin does not answer while it solves a field
        if "readout" in addresses and not (keys.certificate or scenario.certificate):
            logging.getLogger(__name__).warning(_NO_CERTIFICATE_WARNING)
        write_certificate_v1(certificate, bench.certificate, bench.liquid)
        header = {
            "clock": "twin" if control else "wall",
            "addresses": dict(addresses),
            "certificate": CertificateV1(format=1, probe=bench.certificate, liquid=bench.liquid).model_dump(
                mode="json"
            ),
        }
        recorder = OutsideRecorder(transcript, scenario_text(scenario), clock, header)
        stack.callback(recorder.close)
        yield relay
