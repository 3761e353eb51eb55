"""Registry."""

from sartwin.fdtd.sources.calibration_guide import CalibrationGuide
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.imported_field import ImportedField
from sartwin.fdtd.sources.measured_scan import MeasuredScan
from sartwin.fdtd.sources.plane_wave import PlaneWave
from sartwin.fdtd.sources.reference_functions import ReferenceFunction
from sartwin.fdtd.sources.waveguide import Waveguide

PrecomputedSource = PlaneWave | ReferenceFunction | ImportedField | MeasuredScan  # no engine is needed


Source = Dipole | Handset | Waveguide | CalibrationGuide | PrecomputedSource
