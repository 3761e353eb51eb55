"""The electric field in a phantom's liquid: describe a `Scene`, and `solve` it to get a `Field`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
