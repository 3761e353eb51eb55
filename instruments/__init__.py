"""The lab's instruments: typed interfaces, SimPy models, wire protocols and VISA drivers."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
