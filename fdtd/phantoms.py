"""Phantoms: the vessels that hold the liquid.

In the phantom's frame the origin is the centre of the inner surface, x runs along the long axis, and z
points into the liquid.
"""

from typing import Literal

from pydantic import Field

from sartwin.fdtd.spec import Spec


class FlatPhantom(Spec):
    """A flat-bottomed tank (IEC 62209-2, 5.2.2).

    Its length, width and depth bound the probe's travel. The field is that of an unbounded tank, which
    is within 1 % for one that meets the standard's sizes (Annex D.3).
    """

    kind: Literal["flat"] = "flat"
    shell_mm: float = Field(default=2.0, ge=0.2, le=20)
    shell_permittivity: float = Field(default=3.7, ge=1, le=20)
    length_mm: float = Field(default=600.0, gt=0, le=3000)
    width_mm: float = Field(default=400.0, gt=0, le=3000)
    depth_mm: float = Field(default=150.0, ge=35, le=1000)
