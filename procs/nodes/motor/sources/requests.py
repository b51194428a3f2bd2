"""Velocities from a script, from `wander` or from a user's own controller."""

from procs.nodes.motor.sources.give_way import GiveWay
from procs.nodes.motor.sources.incidents import Incident
from procs.nodes.motor.twist import REQUEST_NS, Twist
from protocol.messages import VelocityRequest
from protocol.node import Output


class RequestSource:
    def __init__(self, give_way: GiveWay) -> None:
        self._give_way, self.request, self._until_ns = give_way, VelocityRequest(), 0

    def take(self, request: VelocityRequest, now_ns: int) -> None:
        self.request, self._until_ns = request, now_ns + REQUEST_NS

    def wants(self, now_ns: int) -> bool:
        return now_ns < self._until_ns

    def step(self, now_ns: int, objection: str) -> tuple[Twist, list[Output]]:
        return self._give_way.adjust(Twist(self.request.forward, self.request.left, self.request.turn)), []

    def on_incident(self, incident: Incident) -> bool:
        return True  # getting free is up to the sender

    def preempt(self) -> None:
        self._until_ns = 0
