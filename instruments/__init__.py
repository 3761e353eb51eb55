"""What does the hardware do over time? Typed interfaces here, and their SimPy models in `sim`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
