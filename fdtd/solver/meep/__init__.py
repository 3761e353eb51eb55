"""The Meep engine. Meep is not on PyPI, so it runs in a worker process, under whichever Python interpreter has it."""
