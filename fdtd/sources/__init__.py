"""The sources that radiate into a phantom, and the standard's tables of reference sources.

Each kind of source is one subclass of `base.Source` in a module of its own, and is listed in `registry`.
docs/how-to/add-a-source.md shows how to add one.
"""
