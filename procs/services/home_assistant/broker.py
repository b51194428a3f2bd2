"""The connection to the MQTT broker. It runs in threads of its own, so no failure of the broker holds up the robot."""

import os
import ssl
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from procs.services.home_assistant.link_delay import ECHO_S, LinkDelay
from procs.services.home_assistant.topics import OFFLINE, ONLINE, MqttTopics
from protocol.clock import now_ns
from protocol.config.sections.home_assistant import PASSWORD_VARIABLE, HomeAssistant
from protocol.config.text import read_text
from protocol.errors import InputError

PLAIN_PORT, TLS_PORT = 1883, 8883
KEEPALIVE_S = 20
FIRST_RETRY_S, LAST_RETRY_S = 1.0, 15.0
FAREWELL_S = 1.0
MAX_PASSWORD_BYTES = 4096

# The broker is to send nothing that it has kept, and to mark what is published now to be kept.
_ONLY_LIVE = SubscribeOptions(qos=0, retainAsPublished=True, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)

# Takes a topic, its payload, and why it must not move the robot, if there is such a reason.
OnCommand = Callable[[str, bytes, str], None]


class Broker:
    """Connects, and connects again, until it is closed. `problem` says why there is no connection."""

    def __init__(self, settings: HomeAssistant, topics: MqttTopics, on_command: OnCommand) -> None:
        self.problem = ""
        self._settings, self._topics, self._on_command = settings, topics, on_command
        self._port = settings.port or (TLS_PORT if settings.tls else PLAIN_PORT)
        self._session: _Session | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._keep_connected, daemon=True).start()

    @property
    def connected(self) -> bool:
        return self._session is not None and self._session.is_live

    def sync(self, messages: Mapping[str, bytes]) -> None:
        """Publishes, retained, those that the broker does not have yet. With no live connection nothing is queued."""
        if (session := self._session) and session.is_live:
            session.sync({**messages, self._topics.availability: ONLINE})

    def close(self) -> None:
        self._closed.set()
        if session := self._session:
            session.say_farewell()

    def _keep_connected(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._closed.is_set():
            session = self._session = _Session(self._topics, self._on_command)
            problem = self._run(session)
            if self._closed.is_set():
                return
            self.problem = f"no link to Home Assistant through {self._settings.broker}:{self._port}: {problem}"
            retry_s = FIRST_RETRY_S if session.delay.has_echoed else min(2 * retry_s, LAST_RETRY_S)
            self._closed.wait(retry_s)

    def _run(self, session: "_Session") -> str:
        """Lasts as long as one connection, and returns why it ended."""
        try:
            _log_in(session.client, self._settings)
            session.client.connect(self._settings.broker, self._port, KEEPALIVE_S, clean_start=True)
        except (InputError, OSError, UnicodeError) as error:
            return getattr(error, "strerror", None) or str(error)
        session.client.loop_start()
        while not session.ended.wait(ECHO_S):
            session.send_echo()
            self.problem = "" if session.is_live else session.silence
        session.client.loop_stop()
        return session.ending


class _Session:
    """One connection. It has a clean start, so the broker keeps no commands for it while it is away."""

    def __init__(self, topics: MqttTopics, on_command: OnCommand) -> None:
        self.delay = LinkDelay()
        self.ended, self.ending = threading.Event(), ""
        self._topics, self._on_command = topics, on_command
        self._published: dict[str, bytes] = {}
        self.client = Client(CallbackAPIVersion.VERSION2, topics.device, protocol=MQTTv5, reconnect_on_failure=False)
        self.client.will_set(topics.availability, OFFLINE, retain=True)
        self.client.on_connect = self._on_connect
        self.client.on_disconnect = self._on_disconnect
        self.client.on_message = self._on_message

    @property
    def is_live(self) -> bool:
        return not self.ended.is_set() and self.delay.is_answering(now_ns())

    @property
    def silence(self) -> str:
        advice = "" if self.delay.has_echoed else f"; may this user read and write {self._topics.base}/#?"
        return f"the MQTT broker does not pass on the robot's messages{advice}"

    def sync(self, messages: Mapping[str, bytes]) -> None:
        for topic, payload in messages.items():
            if self._published.get(topic) != payload:
                self._published[topic] = payload
                self.client.publish(topic, payload, retain=True)

    def send_echo(self) -> None:
        self.client.publish(self._topics.echo, str(now_ns()))

    def say_farewell(self) -> None:
        if self.is_live:
            self.client.publish(self._topics.availability, OFFLINE, retain=True)
            self.client.disconnect()
            self.ended.wait(FAREWELL_S)

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self.ending = f"the broker refused us ({reason}); it must speak MQTT 5, and know the username and password"
            return
        self.client.subscribe([(topic, _ONLY_LIVE) for topic in (self._topics.echo, *self._topics.commands)])
        self.send_echo()

    def _on_disconnect(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        self.ending = self.ending or ("the connection was lost" if reason == "Unspecified error" else str(reason))
        self.ended.set()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        payload = bytes(message.payload)
        if message.topic == self._topics.echo:
            self.delay.on_echo(payload, now_ns())
        elif message.retain:
            self._on_command(message.topic, payload, "it was published as retained")
        else:
            late = "" if self.delay.is_prompt(now_ns()) else "the link had stalled, so it may be old"
            self._on_command(message.topic, payload, late)


def _log_in(client: Client, settings: HomeAssistant) -> None:
    if settings.username:
        client.username_pw_set(settings.username, read_password(settings))
    if settings.tls:
        try:
            client.tls_set_context(ssl.create_default_context(cafile=os.path.expanduser(settings.ca_file) or None))
        except OSError as error:
            raise InputError(f"home_assistant.ca_file: {settings.ca_file}: {error.strerror}") from None


def read_password(settings: HomeAssistant) -> str | None:
    """The first line of the password's file, or else the environment's. It is read anew for each connection."""
    if not settings.password_file:
        return os.environ.get(PASSWORD_VARIABLE)
    path = Path(settings.password_file).expanduser()
    if not path.is_file():  # not named, in case the password itself was given here
        raise InputError("home_assistant.password_file is not a file")
    return read_text(path, MAX_PASSWORD_BYTES).strip().partition("\n")[0].rstrip()
