"""Find out whether this machine can render the 3-D view, on a screen or without one."""

import ctypes.util
import os
import sys

NO_RENDERER = "there is no screen, and no OSMesa to draw without one (`apt-get install libosmesa6`)"


def has_screen() -> bool:
    """Return whether a window can be opened."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def can_render() -> bool:
    """Return whether VTK will find an OpenGL library. Without one, VTK crashes the process instead of raising."""
    return has_screen() or ctypes.util.find_library("OSMesa") is not None
