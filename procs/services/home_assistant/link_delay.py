"""A bound on how long a command has been on its way from the broker.

Home Assistant's commands carry no time. So the robot publishes its own clock to a topic that it also reads. Messages
arrive in order, so a command left the broker after the last echo that came before it was sent.
"""

from protocol.clock import SECOND

ECHO_S = 2.0
MAX_AGE_NS = 5 * SECOND
# A broker that was itself held up may pass on the robot's newest echo before another client's old command.
SETTLE_NS = 3 * SECOND
_MAX_DIGITS = 19


class LinkDelay:
    def __init__(self) -> None:
        self._sent_ns: int | None = None  # of the newest echo that has come back
        self._settled_ns = 0

    @property
    def has_echoed(self) -> bool:
        return self._sent_ns is not None

    def on_echo(self, payload: bytes, now_ns: int) -> None:
        if not (payload.isdigit() and len(payload) <= _MAX_DIGITS and (self._sent_ns or 0) < int(payload) <= now_ns):
            return
        if now_ns - (self._sent_ns or int(payload)) > MAX_AGE_NS:
            self._settled_ns = now_ns + SETTLE_NS
        self._sent_ns = int(payload)

    def is_answering(self, now_ns: int) -> bool:
        return self._sent_ns is not None and now_ns - self._sent_ns <= MAX_AGE_NS

    def is_prompt(self, now_ns: int) -> bool:
        """Whether a command that arrives now is known to be younger than `MAX_AGE_NS`."""
        return self.is_answering(now_ns) and now_ns >= self._settled_ns
