"""The real dashboard process beside a stand-in for the rest of the robot, and a plain HTTP client."""

import contextlib
import http.client
import json
import shutil
import socketserver
import subprocess
import sys
import threading
import uuid
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec
import numpy as np

from procs.services.supervisor.control import MAX_CALLERS
from protocol import messages as m
from protocol.address import Address
from protocol.bus import Publisher, Subscriber
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.errors import InputError
from protocol.marks import with_marks
from protocol.note_edits import NOTE_EDITS, edited
from protocol.topics import BY_TYPE
from tests.support.command import environment
from tests.support.live import wait_for

PROCESSES = ["uart", "motor", "pose", "mapper", "planner", "dashboard"]
LAUNCH = """
import importlib, pathlib, sys
from protocol.config.run import load_run
importlib.import_module(f"procs.services.{sys.argv[2]}.main").main(load_run(pathlib.Path(sys.argv[1])))
"""


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    data: bytes

    @property
    def json(self):
        return json.loads(self.data)


class Web:
    """Talks to a dashboard's port on the loopback address, whatever its address says."""

    def __init__(self, address):
        self.port = urlsplit(address).port
        self.token = address.strip().partition("#token=")[2]
        self.url = f"http://127.0.0.1:{self.port}"

    def send(self, method, path, body=None, headers=None):
        data = json.dumps(body).encode() if isinstance(body, dict | list) else body
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as connection:
            connection.request(method, path, data, headers or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    def get(self, path, headers=None):
        return self.send("GET", path, None, headers)

    def post(self, path, body=None, headers=None):
        return self.send("POST", path, body, headers)


def room(revision=1):
    """8 by 6 m, round the origin."""
    cells = np.full((120, 160), 50, np.int8)
    cells[1:-1, 1:-1] = -50
    return m.GridUpdate(revision, True, 0.05, -80, -60, cells)


def two_rooms():
    """The halves of `room`."""
    labels = np.ones((118, 158), np.uint8)
    labels[:, 79:] = 2
    return m.RoomMap(0.05, -79, -59, labels, (m.Room(1, "hall", -2, -2, 23.3), m.Room(2, "room 2", 2, -2, 23.3)))


def marked_notes():
    """A drop, a bump and a pane, as the planner publishes them, and a wall that a person drew."""
    drop, bump = m.Mark("cliff-1", "cliff", ((2.0, 2.0), (2.2, 2.0))), m.Mark("bump-2", "bump", ((-2.0, 1.0),), since=3)
    pane, wall = m.Mark("mirror-1", "pane", ((3.0, -1.0), (3.0, 1.0))), m.Stroke("a1", "wall", ((-1, -1), (-1, -2)))
    return with_marks(m.MapNotes(strokes=(wall,)), (drop, bump, pane))


class ControlServer(socketserver.ThreadingUnixStreamServer):
    daemon_threads = True
    request_queue_size = MAX_CALLERS  # as the supervisor's; the default of 5 turns a burst of orders away


class StandIn:
    """Repeats the messages in `says`, keeps the `orders` that it is given, and answers them with `answer`."""

    def __init__(self, folder, *overrides, robot="sim", mission="up", saved_map=None, name=None):
        settings = load_settings(robot, ["dashboard.port=0", *overrides])
        self.spec = RunSpec(mission, settings, str(folder), name or f"test-{uuid.uuid4().hex[:8]}", saved_map=saved_map)
        self.spec.save()
        self.address = Address.of(self.spec.name)
        self.address.create()
        self.address.announce([*PROCESSES, "home_assistant", "supervisor"], [])
        self._publishers = {name: Publisher(self.address, name) for name in [*PROCESSES[:-1], "supervisor"]}
        self._requests = Subscriber(self.address, [m.GridRequest])
        self._lock, self._ended = threading.RLock(), threading.Event()
        self._control = ControlServer(self.address.control, self._serve)
        self._threads = [
            threading.Thread(target=self._control.serve_forever, args=(0.05,)),
            threading.Thread(target=self._talk),
        ]
        self.grid, self.process = room(), None
        self.answering = threading.Event()  # cleared, it is a frozen supervisor
        self.answering.set()
        self.reset()

    def reset(self):
        self.orders, self.restarts = [], []
        self.status = {"processes": {name: {"state": "running", "restarts": 0} for name in PROCESSES}}
        self.answer = lambda command: [("done", "", {})]
        self.says = {}
        self.say(m.Pose2D(0, 0.0, 0.0, 0.0), m.MapCorrection(0.0, 0.0, 0.0), m.MapNotes(), m.Battery(7.9))
        self.say(m.MotorStatus(reason="no goal has been given"), m.MissionStatus(m.MissionState.IDLE))
        nothing = np.zeros((0, 0), np.uint8)
        self.say(m.RoomMap(0.05, 0, 0, nothing), m.Coverage(0.05, 0, 0, nothing), m.LidarDemand())

    def say(self, *messages):
        self.says = self.says | {type(message): message for message in messages}

    def publish(self, message):
        sender = next(name for name in BY_TYPE[type(message)].publishers if name in self._publishers)
        with self._lock:
            self._publishers[sender].publish(message)

    def launch(self, service):
        variables = environment() | {"XDG_CONFIG_HOME": str(self.spec.path / "config")}
        self.process = subprocess.Popen([sys.executable, "-c", LAUNCH, self.spec.folder, service], env=variables)

    def start_service(self):
        self.start_dashboard()

    def start_dashboard(self):
        self.launch("dashboard")
        url_file = self.address.folder / "dashboard.url"
        wait_for(url_file.exists)
        self.web = Web(url_file.read_text())
        wait_for(self._is_serving)

    def stop_dashboard(self):
        self.process.terminate()
        assert self.process.wait(60) == 0

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        try:
            self.start_service()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._ended.set()
        self._control.shutdown()
        for thread in self._threads:
            thread.join()
        self._control.server_close()
        for each in (*self._publishers.values(), self._requests):
            each.close()
        shutil.rmtree(self.address.folder)

    def _is_serving(self):
        with contextlib.suppress(ConnectionError):
            return self.web.get(f"/health?token={self.web.token}").json["activity"] in ("Ready", "Mapping")

    def _talk(self):
        while not self._ended.wait(0.05):
            with self._lock:
                for message in self.says.values():
                    self.publish(message)
                for name, publisher in self._publishers.items():
                    publisher.publish(m.Heartbeat(name, facts={"calibrated": True}))
                if self._requests.drain():
                    self.publish(self.grid)

    def _serve(self, connection, *_):
        with contextlib.suppress(ConnectionError), connection.makefile("rb") as lines:
            if not (line := lines.readline()):  # the caller only asked whether a robot runs here
                return
            self.answering.wait()
            for answer in self._answers(json.loads(line)):
                connection.sendall(json.dumps(answer).encode() + b"\n")

    def edit_notes(self, command):
        """As the planner does, it publishes the notes before it answers."""
        try:
            with self._lock:
                self.say(edited(self.says[m.MapNotes], command)[0])
                self.publish(self.says[m.MapNotes])
        except InputError as error:
            return [("failed", str(error), {})]
        return self.answer(command)

    def _answers(self, request):
        if request["request"] == "status":
            yield self.status
        elif request["request"] == "restart":
            self.restarts.append(request["process"])
            yield {"pid": 1} if request["process"] in PROCESSES else {"error": "no such process", "bad_input": True}
        else:
            command = msgspec.convert(request["command"], m.AnyCommand)
            self.orders.append(command)
            for answer in (self.edit_notes if isinstance(command, NOTE_EDITS) else self.answer)(command):
                yield {"id": "1"} | dict(zip(("state", "detail", "result", "cause"), answer, strict=False))
