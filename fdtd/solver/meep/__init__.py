"""The Meep engine. Meep is not on PyPI, so it runs as a worker under whichever interpreter has it."""
