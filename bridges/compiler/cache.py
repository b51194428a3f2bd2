"""Where compiled kernels are kept. Asking does not load numba."""

import functools
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
from pathlib import Path

from config.paths import SOURCE_ROOT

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
    digest = hashlib.sha256(f"{_numba_build()} {sys.version_info[:2]}".encode())
    files = [source]
    for file in files:
        text = file.read_bytes()
        digest.update(text)
        for module in _OWN_IMPORT.findall(text):
            imported = SOURCE_ROOT / f"{module.decode().replace('.', '/')}.py"
            if imported not in files and imported.is_file():
                files.append(imported)
    return cache_root() / "kernels" / f"{source.stem}-{digest.hexdigest()[:16]}"


@functools.cache
def _numba_build() -> str:
    spec = importlib.util.find_spec("numba")
    return Path(spec.origin).with_name("_version.py").read_text() if spec and spec.origin else ""
