"""The secret that a dashboard open to the network asks for. It is kept, so that a phone still works tomorrow."""

import os
import re
import secrets
from pathlib import Path

from protocol.config.text import read_text
from protocol.errors import InputError


def load_token(robot_name: str) -> str:
    """The robot's token, which is made if there is none yet."""
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "tandemnav"
    path = folder / f"{robot_name}.token"
    # A power cut can leave a new file empty.
    if path.exists() and (token := read_text(path).strip()):
        if not re.fullmatch(r"[\w-]{16,128}", token, re.ASCII):
            raise InputError(f"{path}: a token is 16 to 128 letters, digits, - or _; delete the file for a new one")
        return token
    token = secrets.token_urlsafe(18)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
        path.chmod(0o600)
        path.write_text(f"{token}\n")
    except OSError as error:
        raise InputError(f"cannot keep the token in {path}: {error.strerror}; set XDG_CONFIG_HOME") from None
    return token
