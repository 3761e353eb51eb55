"""Whether there is anything to draw on."""

import ctypes.util
import os
import sys

NO_RENDERER = "there is no screen, and no OSMesa to draw without one (`apt-get install libosmesa6`)"


def has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def can_render() -> bool:
    """Return whether VTK will find an OpenGL. Without one it would crash, not raise."""
    return has_screen() or ctypes.util.find_library("OSMesa") is not None
