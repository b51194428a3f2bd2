"""The robot's MQTT topics. No name that a user gave to a place or a room is ever part of one."""

import re
import socket

from protocol.config.run import RunSpec

ONLINE, OFFLINE = b"online", b"offline"


class MqttTopics:
    def __init__(self, spec: RunSpec) -> None:
        settings = spec.settings.home_assistant
        self.id = settings.id or re.sub(r"[^A-Za-z0-9_-]", "_", f"{socket.gethostname().partition('.')[0]}_{spec.name}")
        self.device = f"tandemnav_{self.id}"
        self.base = base = f"tandemnav/{self.id}"
        self._discovery_prefix = settings.discovery_prefix

        # From the robot.
        self.availability = f"{base}/availability"
        self.vacuum = f"{base}/vacuum"
        self.status = f"{base}/status"
        self.map = f"{base}/map"
        self.echo = f"{base}/echo"

        # To the robot.
        self.command = f"{base}/command"
        self.go_to = f"{base}/go_to"
        self.cover = f"{base}/cover"
        self.cover_rooms = f"{base}/cover_rooms"
        self.commands = self.command, self.go_to, self.cover, self.cover_rooms

    def discovery(self, component: str, entity: str) -> str:
        return f"{self._discovery_prefix}/{component}/{self.device}/{entity}/config"
