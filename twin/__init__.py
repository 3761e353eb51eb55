"""What does a lab do with it? Scenarios, procedures, evaluation and the command line.

docs/python.md describes the names that this package exports.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
