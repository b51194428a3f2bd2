"""Where compiled kernels are kept. Asking does not load numba."""

import functools
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from protocol.config.paths import SOURCE_ROOT

KERNEL_FOLDERS = ("procs", "bridges")
READY_MARK = "ready"  # the file that lists a finished folder's checksums
_OWN_IMPORT = re.compile(rb"^from ((?:procs|bridges|protocol)[\w.]*) import", re.MULTILINE)


@functools.cache
def cache_root() -> Path:
    """The user's cache folder or, where that cannot be written, a private temporary one."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "tandemnav"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        root = Path(tempfile.gettempdir()) / f"tandemnav-cache-{os.getuid()}"
        root.mkdir(mode=0o700, exist_ok=True)
        if root.lstat().st_uid != os.getuid():
            return Path(tempfile.mkdtemp(prefix="tandemnav-cache-"))
    return root


@functools.cache
def cache_folder(source: Path) -> Path:
    """Named by the file's content, that of every module of ours that it imports from, and the compiler's version."""
    digest = hashlib.sha256(f"{_numba_build()} {sys.version_info[:2]} {os.uname().machine}".encode())
    for file in sources_of(source):
        digest.update(_text_of(file))
    return cache_root() / "kernels" / f"{source.stem}-{digest.hexdigest()[:16]}"


@functools.cache
def sources_of(source: Path) -> tuple[Path, ...]:
    """The file, and then every module of ours that it imports from, directly or not."""
    files = [source]
    for file in files:
        files += [imported for imported in _imports_of(file) if imported not in files]
    return tuple(files)


def kernel_files(folders: Iterable[str] = KERNEL_FOLDERS) -> list[Path]:
    """The source files under these folders that declare kernels."""
    files = [file for folder in folders for file in sorted((SOURCE_ROOT / folder).rglob("*.py"))]
    return [file for file in files if b"\n@kernel(" in file.read_bytes()]


def is_ready(source: Path) -> bool:
    """Whether all the kernels of this file are in the cache, and undamaged."""
    try:
        return (cache_folder(source) / READY_MARK).read_text() == _checksums(source)
    except (OSError, ValueError):
        return False


def mark_ready(source: Path) -> None:
    partial = cache_folder(source) / f"{READY_MARK}.{os.getpid()}"
    partial.write_text(_checksums(source))
    partial.replace(cache_folder(source) / READY_MARK)


def is_damaged(source: Path) -> bool:
    return (cache_folder(source) / READY_MARK).exists() and not is_ready(source)


@functools.cache
def discard_if_damaged(source: Path) -> None:
    """Looks once in a process. Damaged machine code could load without an error, and crash later."""
    if is_damaged(source):
        discard(source)


def discard(source: Path) -> None:
    for path in (cache_folder(source) / READY_MARK, *_compiled_files(source)):
        path.unlink(missing_ok=True)


@functools.cache
def _text_of(file: Path) -> bytes:
    return file.read_bytes()


@functools.cache
def _imports_of(file: Path) -> list[Path]:
    modules = dict.fromkeys(_OWN_IMPORT.findall(_text_of(file)))
    return [path for each in modules if (path := SOURCE_ROOT / f"{each.decode().replace('.', '/')}.py").is_file()]


def _compiled_files(source: Path) -> list[Path]:
    return sorted(cache_folder(source).glob("*.nb[ic]"))


def _checksums(source: Path) -> str:
    return "".join(f"{zlib.crc32(path.read_bytes()):08x} {path.name}\n" for path in _compiled_files(source))


@functools.cache
def _numba_build() -> str:
    spec = importlib.util.find_spec("numba")
    return Path(spec.origin).with_name("_version.py").read_text() if spec and spec.origin else ""
