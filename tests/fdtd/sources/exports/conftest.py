"""A field with known SAR, and writers of it in each solver's layout."""

from dataclasses import dataclass, replace

import h5py
import numpy as np
import pytest

from sartwin.fdtd import Liquid, Scene, solve

BETA_PER_MM = Liquid.target(2450).propagation_per_mm(2450).imag
CONDUCTIVITY_S_PER_M = 1.8


@dataclass(frozen=True)
class Export:
    """Peak E on a grid in mm, which the methods return or write as a solver would."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    e: np.ndarray

    but = replace

    @property
    def sar(self):
        return CONDUCTIVITY_S_PER_M * (np.abs(self.e) ** 2).sum(axis=-1) / 2 / 1000

    def rows(self, per_mm, values=None, separator=" "):
        """Return a line for each point, in a shuffled order. By default it has Re and Im of each component in turn."""
        points = np.stack(np.meshgrid(self.x, self.y, self.z, indexing="ij"), axis=-1).reshape(-1, 3)
        values = np.ascontiguousarray(self.e).view(float) if values is None else values
        table = np.random.default_rng(1).permutation(np.hstack([points * per_mm, values.reshape(len(points), -1)]))
        return "".join(separator.join(f"{number:.7g}" for number in row) + "\n" for row in table)

    def cst(self, headings=None, values=None, unit="mm", per_mm=1.0):
        headings = headings or "  ".join(f"E{axis}{part} [V/m]" for axis in "xyz" for part in ("Re", "Im"))
        return f"  x [{unit}]  y [{unit}]  z [{unit}]  {headings}\n{'-' * 80}\n{self.rows(per_mm, values)}"

    def hfss(self, quantity='Complex Vector data "<Ex,Ey,Ez>"', values=None, per_mm=1e-3):
        axes = self.x, self.y, self.z
        lower, upper, step = (" ".join(f"{f(axis):g}mm" for axis in axes) for f in (min, max, lambda a: a[1] - a[0]))
        bounds = f"Grid Output Min: [{lower}] Max: [{upper}] Grid Size: [{step}]"
        return f"{bounds}\nX, Y, Z, {quantity}\n{self.rows(per_mm, values)}"

    def feko_block(self, hz=2.45e9, keys=""):
        counts = "".join(f"#No. of {axis} Samples: {n}\n" for axis, n in zip("XYZ", self.e.shape, strict=False))
        columns = " ".join(f'"{part}(E{axis})"' for axis in "xyz" for part in ("Re", "Im"))
        return (
            f'\n#Frequency: {hz:E}\n{keys}{counts}#No. of Header Lines: 1\n# "X" "Y" "Z" {columns}\n{self.rows(1e-3)}'
        )

    def feko(self, hz=2.45e9, keys=""):
        return "##File Type: Electric near field\n##File Format: 4\n** a comment\n" + self.feko_block(hz, keys)

    def openems(self, path, *, sar=False, version=0.2, hz=2.45e9, **attributes):
        values = self.sar if sar else np.moveaxis(self.e, -1, 0)
        if version == 0.2 or attributes.get("legacy_fmt"):
            values = values.swapaxes(-1, -3)
            arrays = {"f1": values} if sar else {"f1_real": values.real, "f1_imag": values.imag}
        else:
            arrays = {"f1": values}
        with h5py.File(path, "w") as file:
            file.attrs.update(openEMS_HDF5_version=[version], **attributes)
            file.update({f"Mesh/{axis}": np.float32(getattr(self, axis) / 1e3) for axis in "xyz"})
            for name, array in arrays.items():
                file[f"FieldData/FD/{name}"] = array
                file[f"FieldData/FD/{name.replace('f1', 'f0')}"] = 3 * array
            file["FieldData/FD"].attrs["frequency"] = [0.9e9, hz]
        return path

    def own(self, path):
        with h5py.File(path, "w") as file:
            file.update({"x_mm": self.x, "y_mm": self.y, "z_mm": self.z, "e": self.e})
        return path


@pytest.fixture(scope="session")
def export():
    """Return a maker of the field whose SAR is 100·exp(−(x − 1.5)²/392 − (y + 1)²/162 − z/9.3) W/kg at 2450 MHz.

    Before z = 0 it has a shell, in which the normal E is 11 times the liquid's.
    """

    def make(z=range(0, 30, 2), half_width_mm=16, step_mm=4.0):
        x = np.arange(-half_width_mm, half_width_mm + 1, step_mm)
        y = np.arange(-half_width_mm, half_width_mm + step_mm + 1, step_mm)
        z = np.array(z, dtype=float)
        at_x, at_y, at_z = np.meshgrid(x, y, z, indexing="ij")
        sar = 100 * np.exp(-((at_x - 1.5) ** 2) / 392 - (at_y + 1) ** 2 / 162 - at_z / 9.3)
        wave = np.sqrt(2 * sar * 1000 / CONDUCTIVITY_S_PER_M) * np.exp(-1j * BETA_PER_MM * at_z)
        e = wave[..., None] * np.array([0.96, 0, 0.28j])
        e[:, :, z < 0, 2] *= 11
        return Export(x, y, z, e)

    return make


@pytest.fixture(scope="session")
def true_sar():
    """The 1 g and 10 g SAR of that field, from the closed-form integrals of its three factors, to 0.6 %."""
    from scipy.special import erf

    def mean(side):
        lateral = np.prod([np.sqrt(np.pi * width) * erf(side / 2 / np.sqrt(width)) for width in (392, 162)])
        return 100 * lateral * 9.3 * (1 - np.exp(-side / 9.3)) / side**3

    return pytest.approx((mean(10), mean(21.544)), rel=0.006)


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Return a function that imports a file, or the text of one, at 2450 MHz."""
    text_file = tmp_path_factory.mktemp("exports") / "export.dat"

    def imported(file, frequency_mhz=2450, **keys):
        if isinstance(file, str):
            text_file.write_text(file, encoding="utf-8")
            file = text_file
        source = {"kind": "imported", "path": str(file)} | keys
        return solve(Scene.model_validate({"frequency_mhz": frequency_mhz, "source": source}))

    return imported
