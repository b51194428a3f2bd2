"""Lets any process stop the wheels after `uart` has died, since some boards hold their last command for ever.

`uart` holds a file lock for as long as it lives, and empties the file once it has stopped the wheels. So whoever can
take the lock and finds the file not empty knows that a stop is owed, and only one process sends it.
"""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator

from bridges.devices.bases import stop_wheels
from protocol.address import Address
from protocol.config.run import RunSpec
from protocol.errors import TandemError

RETRY_S = 0.02
ORPHAN_RETRIES_S = 3.0  # outlasts a USB adapter that is enumerated again


class BaseLock:
    def __init__(self, spec: RunSpec) -> None:
        address = Address.of(spec.name)
        self._settings, self._path = spec.settings, address.folder / "base.lock"
        self._port = str(address.simulated_port("base")) if spec.sim else None

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """For `uart`, round its use of the port. If that ends with an exception, the stop stays owed."""
        with self._path.open("ab", buffering=0) as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            file.truncate(1)
            yield
            file.truncate(0)

    def stop_if_abandoned(self) -> bool:
        """One try. True if no stop is owed any more; false while `uart` lives or the port refuses."""
        try:
            with self._path.open("r+b", buffering=0) as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.fstat(file.fileno()).st_size:
                    stop_wheels(self._settings, self._port)
                    file.truncate(0)
        except FileNotFoundError:
            pass
        except (OSError, TandemError):
            return False
        return True

    def ensure_stopped(self) -> None:
        """For a process that has outlived the supervisor: returns once the wheels are stopped, or cannot be."""
        deadline = time.monotonic() + ORPHAN_RETRIES_S
        while not self.stop_if_abandoned() and time.monotonic() < deadline:
            time.sleep(RETRY_S)
