"""Keeps compiled kernels on disk, each under a digest of the source that went into it.

numba's own cache looks only at the file that defines a kernel. It would therefore run old machine
code after a change to a function or a constant that the kernel takes from another file. Here a
file's name holds a digest of every module that the kernel's module imports, directly or not, and
of the compiler's version. A file also starts with a checksum, so a damaged one is compiled again.

The folder is numba's usual one: `NUMBA_CACHE_DIR` if that is set, or else beside the source.
"""

import hashlib
import os
import pickle
import re
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_ROOT = Path(__file__).parents[2]
_VERSIONS = (numba.__version__, llvmlite.__version__, np.__version__)
_STARTED = time.time()
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# An import from this project at the top level of a module: the module, and the names taken from it.
_IMPORT = re.compile(
    r"^(?:from|import) ((?:pricing_core|models)[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


_NAMED_FOLDER, *_OTHER_FOLDERS = CompileResultCacheImpl._locator_classes


class _ReadOnlyFolder(_NAMED_FOLDER):  # type: ignore[misc, valid-type]
    """`NUMBA_CACHE_DIR` if it was filled earlier and cannot be written now, as in a container."""

    def ensure_cache_path(self) -> None:
        if not os.listdir(self.get_cache_path()):
            raise FileNotFoundError(self.get_cache_path())


class _Storage(CompileResultCacheImpl):
    _locator_classes = (_NAMED_FOLDER, _ReadOnlyFolder, *_OTHER_FOLDERS)


class KernelCache(FunctionCache):
    """The cache of one kernel. Creating it raises `RuntimeError` if the kernel cannot be cached."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        name = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file = _KernelFiles(Path(self.cache_path), name, _source_digest(source))
        self.lock_file = Path(self.cache_path, f"{name}.lock")

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """The stored form, if there is one.

        numba's own method first imports all that it could need to compile, which makes the first
        load three times as slow. Stored machine code needs only the memory allocator.
        """
        rtsys.initialize(target_context)
        return self._load_overload(signature, target_context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a compiled form. If the disk refuses it, the next process compiles it again."""
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, code_generator: Any) -> str:
        """What tells a kernel's compiled forms apart: the argument types and the processor."""
        return _digest((str(signature), code_generator.magic_tuple()))


class _KernelFiles:
    """One file for each compiled form of a kernel, so that two processes never share an index."""

    def __init__(self, folder: Path, name: str, source_digest: str) -> None:
        self._folder = folder
        self._name = name
        self._prefix = f"{name}-{source_digest}"

    def load(self, key: str) -> Any:
        """The compiled form, or None if its file is missing or damaged."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        payload = content[_CHECKSUM_BYTES:]
        if not content.startswith(hashlib.sha256(payload).digest()):
            return None
        return pickle.loads(payload)

    def save(self, key: str, compiled: Any) -> None:
        """Write the compiled form, and remove the kernel's files from other source."""
        payload = dumps(compiled)
        draft = self._folder / f"{self._prefix}-{uuid.uuid4().hex}.tmp"
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        os.replace(draft, self._path(key))
        for path in self._folder.glob(f"{self._name}-*"):
            if not path.name.startswith(self._prefix):
                path.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._prefix}-{key}.nbc"


@cache
def _source_digest(source: Path) -> str:
    """A digest of this file, of all that it imports from the project, and of the compiler."""
    texts: dict[Path, str] = {}
    pending = [source]
    while pending:
        path = pending.pop()
        if path not in texts:
            texts[path], imported = _read_module(path)
            pending += imported
    return _digest((_VERSIONS, sorted(texts.values())))


@cache
def _read_module(path: Path) -> tuple[str, list[Path]]:
    """The digest of one module's text, and the files of the project's modules that it imports."""
    if _STARTED < path.stat().st_mtime <= time.time():
        # The code in memory may be older than the file, and must not be stored under its digest.
        raise RuntimeError(f"{path} has changed since this process started.")
    text = path.read_text(encoding="utf-8")
    imported = []
    for module, names in _IMPORT.findall(text):
        place = _ROOT.joinpath(*module.split("."))
        if place.is_dir():
            imported.append(place / "__init__.py")
            imported += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            imported.append(place.with_suffix(".py"))
    return _digest(text), [file for file in imported if file.is_file()]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
