"""The real home_assistant process and a real Mosquitto, with a stand-in for the rest of the robot."""

import io
import json
import re
import subprocess
import threading

import msgspec
import pytest
from PIL import Image

from protocol import messages as m
from protocol.bus import Subscriber
from tests.support.dashboard import StandIn, two_rooms
from tests.support.live import wait_for
from tests.support.mqtt import PASSWORD, Hub, Mosquitto

OWN_STOP, OWN_RELEASE = m.Stop(by="home_assistant"), m.Resume(only="home_assistant")
AWKWARD = 'a/#+ {{ 1 }} "Küche"'


class LinkedStandIn(StandIn):
    """It also keeps stops by their owners, and shows them on the bus and in its status."""

    def start_service(self):
        self.launch("home_assistant")

    def reset(self):
        super().reset()
        self.status |= {"motor": {"stopped": False}, "mission": {"state": "idle"}}
        self.answer, self.stops = self.latch, set()

    def latch(self, command):
        if isinstance(command, m.Stop):
            self.stops.add(command.by)
        elif isinstance(command, m.Resume):
            self.stops -= {command.only} if command.only else self.stops
        else:
            return [("done", "", {})]
        self.say(m.MotorStatus(stopped=bool(self.stops)))
        self.status["motor"] = msgspec.to_builtins(self.says[m.MotorStatus])
        return [("failed", "", {}, "stopped") if isinstance(command, m.Resume) and self.stops else ("done", "", {})]

    def until_heartbeat(self, accept):
        with Subscriber(self.address, [m.Heartbeat], senders=["home_assistant"]) as beats:
            wait_for(lambda: any(accept(each.body) for _, each in beats.drain()))

    def until_warning(self, text):
        self.until_heartbeat(lambda beat: text in "".join(beat.warnings))


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        broker.start()
        with LinkedStandIn(tmp_path_factory.mktemp("run"), *broker.settings) as robot, Hub(broker) as hub:
            yield broker, robot, hub


@pytest.fixture
def hub(linked):
    linked[1].reset()
    linked[2].until_online()
    wait_for(lambda: linked[2].reading("activity") == "Ready")
    return linked[2]


@pytest.fixture
def robot(linked, hub):
    return linked[1]


def orders_after(robot, count):
    wait_for(lambda: len(robot.orders) >= count)
    return robot.orders


def test_the_vacuum_its_battery_and_its_map_are_discovered(hub, robot):
    assert hub.vacuum["supported_features"] == ["start", "pause", "stop", "return_home", "send_command"]
    assert hub.reading("voltage") == 7.9
    robot.say(m.Battery(6.6, low=True, charge=0.12))
    assert hub.config("sensor", "battery")["device_class"] == "battery"
    wait_for(lambda: (hub.reading("battery"), hub.reading("battery_low", "binary_sensor")) == (12, "ON"))
    picture = wait_for(lambda: hub.heard.get(hub.config("image", "map")["image_topic"]))
    assert Image.open(io.BytesIO(picture)).width > 500
    configs = [json.loads(payload) for topic, payload in dict(hub.heard).items() if topic.endswith("/config")]
    assert len({config["unique_id"] for config in configs}) == len(configs)
    assert {config["device"]["identifiers"][0] for config in configs} == {"tandemnav_rover"}


def test_the_vacuums_state_follows_the_robot(hub, robot):
    for news, state in (
        (m.MissionStatus(m.MissionState.COVERING), "cleaning"),
        (m.MissionStatus(m.MissionState.RETURNING), "returning"),
        (m.MissionStatus(m.MissionState.IDLE, home=(0.1, 0.0)), "docked"),
        (m.MotorStatus(reason="the lidar is blind", fault=True), "error"),
    ):
        robot.say(news)
        wait_for(lambda state=state: hub.vacuum_state == state)
    wait_for(lambda: hub.reading("reason") == "the lidar is blind")


def test_each_control_gives_its_order_and_names_stay_out_of_topics(hub, robot):
    robot.say(two_rooms(), m.MapNotes(places=(m.Place(AWKWARD, 1, 1),)))
    hub.select("go_to", AWKWARD)
    hub.select("cover", "hall")
    hub.publish(hub.vacuum["clean_segments_command_topic"], '["hall", "room 2"]')
    for command in "start", "pause", "return_to_base", hub.config("button", "patrol")["payload_press"]:
        hub.command(command)
    hub.command({"command": "go_to", "x": 1, "y": "2.5"})
    covers = m.Cover(("hall",)), m.Cover(("hall", "room 2")), m.Cover()
    assert orders_after(robot, 8) == [
        m.Visit(AWKWARD),
        *covers,
        m.Pause(),
        m.Home(),
        m.Patrol((AWKWARD,)),
        m.Goto(1, 2.5),
    ]
    assert all(re.fullmatch(r"[a-z_/]+", topic) for topic in dict(hub.heard))


def test_start_releases_the_vacuums_own_stop_but_not_a_persons(hub, robot):
    hub.command("stop")
    hub.command("start")
    assert orders_after(robot, 4) == [OWN_STOP, m.Cancel(), OWN_RELEASE, m.Cover()]

    hub.until_outcome("start: done")
    hub.command("stop")
    orders_after(robot, 6)
    robot.latch(m.Stop())  # somebody presses STOP as well
    hub.command("start")
    hub.until_outcome("start failed: the robot is stopped")
    hub.command(hub.config("switch", "stop")["payload_off"])
    assert orders_after(robot, 8)[6:] == [OWN_RELEASE, m.Resume()]


def test_start_after_a_pause_touches_no_stop(hub, robot):
    robot.status["mission"] = {"state": "paused"}
    hub.command("start")
    assert orders_after(robot, 1) == [m.Unpause()]


@pytest.mark.parametrize(("word", "orders"), [("stop", [OWN_STOP, m.Cancel()]), ("emergency_stop", [m.Stop()])])
def test_a_stop_that_overtook_an_order_is_given_again_as_the_same_kind(hub, robot, word, orders):
    overtaken = threading.Event()
    robot.answer = lambda command: robot.latch(command) if command != m.Resume() or overtaken.wait(60) else []
    hub.command("resume")
    orders_after(robot, 1)
    hub.command(word)
    orders_after(robot, 1 + len(orders))
    overtaken.set()
    assert orders_after(robot, 1 + 2 * len(orders)) == [m.Resume(), *orders, *orders]
    wait_for(lambda: robot.stops == {orders[0].by})


def test_bad_and_retained_commands_move_nothing(hub, robot):
    hub.command({"command": "go_to", "x": 1})
    hub.until_outcome("either a place, or x and y")
    hub.command("start", retain=True)
    hub.until_outcome("retained")
    hub.command("", retain=True)
    assert not robot.orders


def test_a_command_that_a_stalled_broker_held_back_moves_nothing(linked, hub, robot):
    with linked[0].frozen():
        hub.command("explore")
        robot.until_warning("does not pass on")
    hub.until_outcome("explore: ignored, because the link had stalled")
    assert not robot.orders


def test_the_broker_may_be_down_refuse_us_and_restart_and_a_kept_command_is_never_obeyed(tmp_path):
    (tmp_path / "run").mkdir()
    with Mosquitto(tmp_path) as broker, LinkedStandIn(tmp_path / "run", *broker.settings) as robot:
        broker.password_file.write_text("wrong")
        robot.until_warning("Connection refused")
        broker.start()
        with Hub(broker) as hub:
            hub.publish("tandemnav/rover/command", "start", retain=True)
            robot.until_warning("the broker refused us")
            broker.password_file.write_text(f"{PASSWORD}\r\n", encoding="utf-16")
            hub.until_online()
        broker.kill()
        broker.start()
        with Hub(broker) as hub:
            hub.until_online()
            hub.command("pause")
            assert orders_after(robot, 1) == [m.Pause()]
            robot.process.kill()
            wait_for(lambda: hub.availability == b"offline")


def test_with_tls_the_brokers_certificate_is_checked(tmp_path):
    key, certificate, trusted = tmp_path / "key.pem", tmp_path / "certificate.pem", tmp_path / "trusted.pem"
    for out in trusted, certificate:  # two strangers to each other
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([*request.split(), "-keyout", key, "-out", out], check=True, capture_output=True)
    (tmp_path / "run").mkdir()
    tls = "home_assistant.tls=true", f"home_assistant.ca_file={trusted}"
    with Mosquitto(tmp_path, f"certfile {certificate}", f"keyfile {key}") as broker:
        broker.start()
        with LinkedStandIn(tmp_path / "run", *broker.settings, *tls) as robot:
            robot.until_warning("certificate verify failed")
            trusted.write_bytes(certificate.read_bytes())
            robot.until_heartbeat(lambda beat: beat.facts["connected"])
