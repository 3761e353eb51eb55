"""The `[report]` table of a scenario."""

from pydantic import Field

from sartwin.fdtd.base.spec import Spec


class ReportSettings(Spec):
    """Free text that identifies the laboratory and the device in `sartwin report` (IEC 62209-2, 8.2 a).

    None of these keys changes a result. An empty key is left out of the report, except where its description says so.
    """

    laboratory: str = Field(
        default="", description='The name of the test laboratory. If empty, the report says "not stated".'
    )
    accreditations: str = Field(default="", description="The laboratory's accreditations.")
    device: str = Field(
        default="", description='The name of the device under test. If empty, the report says "not stated".'
    )
    hardware: str = Field(default="", description="The device's hardware version.")
    software: str = Field(default="", description="The device's software version.")
    serial: str = Field(default="", description="The device's serial number.")
    accessories: str = Field(default="", description="The accessories that were tested with the device.")
    notes: str = Field(default="", description="Any other remarks for the report.")
