"""Compile a function with Numba, and keep its machine code in a cache whose faults cost only a compilation.

With `njit(cache=True)`, Numba raises if it finds no folder to write to, if the disk is full or if a cache file is cut
short, and it runs machine code that is damaged. It has no public hook for these, so its cache classes are extended.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit(cache=True, **options)`."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        with suppress(RuntimeError, OSError):  # no folder can be written to, so each process compiles for itself
            dispatcher._cache = _OptionalCache(function)
        return dispatcher

    return decorate


class _CheckedFiles(IndexDataCacheFile):
    """The cache files of one function, with a checksum on each piece of machine code."""

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        super().save(key, (key, hashlib.sha256(code).digest(), code))

    def load(self, key: Any) -> Any:
        try:
            if (entry := super().load(key)) is None:
                return None
            saved_key, checksum, code = entry
            if saved_key == key and hashlib.sha256(code).digest() == checksum:
                return pickle.loads(code)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
        return None


class _OptionalCache(FunctionCache):
    """The cache of one function. What cannot be loaded is compiled again, and what cannot be saved is still run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):  # the disk is full, or a damaged index could not be replaced
            super().save_overload(signature, code)
