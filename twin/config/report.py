"""The `[report]` table of a scenario: what a report says of the laboratory and the device (IEC 62209-2, 8.2 a)."""

from sartwin.fdtd.base.spec import Spec


class ReportSettings(Spec):
    laboratory: str = ""
    accreditations: str = ""
    device: str = ""
    hardware: str = ""
    software: str = ""
    serial: str = ""
    accessories: str = ""
    notes: str = ""
