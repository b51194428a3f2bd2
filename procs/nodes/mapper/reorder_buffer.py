"""Puts synced scans back in order after a gap, asking `pose` for those that went missing."""

from collections import Counter, deque

from protocol.messages import ScanRequest, SyncedScan

ASK_EVERY, PATIENCE = 10, 30  # in scans that arrive meanwhile
MAX_WAITING = 2000


class ReorderBuffer:
    def __init__(self, counts: Counter[str]) -> None:
        self.ready: deque[SyncedScan] = deque()
        self._counts = counts
        self._life: int | None = None
        self._next = 0
        self._early: dict[int, SyncedScan] = {}
        self._waited = 0

    def resume_after(self, life: int, index: int) -> None:
        self._life, self._next = life, index + 1

    def put(self, synced: SyncedScan) -> ScanRequest | None:
        if synced.life != self._life:
            self.give_up()
            self._life, self._next = synced.life, 0
        if synced.index < self._next:
            return None
        self._early[synced.index] = synced
        if synced.index == self._next:
            self._waited = 0
            self._release()
            return None
        self._waited += synced.index == max(self._early)
        if self._waited > PATIENCE or len(self._early) > MAX_WAITING:
            self.give_up()
        elif self._waited % ASK_EVERY == 1 and synced.index == max(self._early):
            return ScanRequest(synced.life, self._next, min(self._early) - 1)
        return None

    def give_up(self) -> None:
        """Goes on without whatever is still missing."""
        while self._early:
            self._counts["scans_missed"] += min(self._early) - self._next
            self._next = min(self._early)
            self._release()
        self._waited = 0

    def _release(self) -> None:
        while self._next in self._early:
            if len(self.ready) == MAX_WAITING:
                self.ready.popleft()
                self._counts["scans_missed"] += 1
            self.ready.append(self._early.pop(self._next))
            self._next += 1
