"""A real Mosquitto on the loopback address, and a client that uses it as Home Assistant does."""

import contextlib
import getpass
import json
import os
import shutil
import signal
import socket
import subprocess

import pytest

from tests.support.live import wait_for

USER, PASSWORD = "robot", "pässword with spaces"
_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin"


class Mosquitto:
    """It keeps nothing across a restart, and admits only `USER`."""

    def __init__(self, folder, *more_lines):
        if not shutil.which("mosquitto", path=_PATH):
            pytest.skip("needs mosquitto")
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.password_file, users, self._config = folder / "password.txt", folder / "users", folder / "mosquitto.conf"
        self.password_file.write_text(f"{PASSWORD}\n", encoding="utf-8")
        subprocess.run(["mosquitto_passwd", "-c", "-b", users, USER, PASSWORD], check=True)
        lines = f"listener {self.port} 127.0.0.1", f"password_file {users}", f"user {getpass.getuser()}", *more_lines
        self._config.write_text("\n".join([*lines, "log_dest none", ""]))
        self._process = None

    @property
    def settings(self):
        """Overrides that point a robot at it."""
        values = {"broker": "127.0.0.1", "port": self.port, "username": USER, "id": "rover"}
        values["password_file"] = str(self.password_file)
        return [f"home_assistant.{key}={value}" for key, value in values.items()]

    def start(self):
        self._process = subprocess.Popen([shutil.which("mosquitto", path=_PATH), "-c", self._config])
        wait_for(self._is_listening)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Hub:
    """Knows the robot only from its discovery messages. `heard` has the last payload of each topic."""

    def __init__(self, broker):
        mqtt = pytest.importorskip("paho.mqtt.client", reason="needs the paho-mqtt package")
        self.heard = {}
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.username_pw_set(USER, PASSWORD)
        self._client.on_connect = lambda client, *_: client.subscribe("#")
        self._client.on_message = lambda _, __, message: self.heard.update({message.topic: message.payload})
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def config(self, component, entity):
        topic = f"homeassistant/{component}/tandemnav_rover/{entity}/config"
        return json.loads(wait_for(lambda: self.heard.get(topic)))

    @property
    def vacuum(self):
        return self.config("vacuum", "vacuum")

    @property
    def availability(self):
        return self.heard.get(self.config("sensor", "activity")["availability_topic"])

    @property
    def vacuum_state(self):
        return json.loads(wait_for(lambda: self.heard.get(self.vacuum["state_topic"])))["state"]

    def reading(self, entity, component="sensor"):
        config = self.config(component, entity)
        key = config["value_template"].removeprefix("{{ value_json.").removesuffix(" }}")
        return json.loads(wait_for(lambda: self.heard.get(config["state_topic"])))[key]

    def until_online(self):
        wait_for(lambda: self.availability == b"online")

    def until_outcome(self, text):
        wait_for(lambda: text in (self.reading("last_order") or ""))

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, retain=retain).wait_for_publish(60)

    def command(self, payload, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.publish(self.vacuum["command_topic"], text, retain)

    def select(self, entity, option):
        wait_for(lambda: option in self.config("select", entity)["options"])
        self.publish(self.config("select", entity)["command_topic"], option)
