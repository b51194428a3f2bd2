"""Tells devices apart by what they send. Many share one USB adapter, so its id says nothing."""

from collections import Counter
from typing import NamedTuple

from bridges.devices.bases import arduino, esp_car_wire, turbopi_wire
from bridges.devices.imus import bno08x
from bridges.devices.lidars import ldrobot, rplidar_wire
from bridges.devices.lidars.models import MODELS
from bridges.devices.open_link import codec as open_link
from bridges.devices.open_link.driver import REPL_SIGNS


class Device(NamedTuple):
    """`section.key = value` is the setting that selects it; `value` is empty while the model is unknown."""

    section: str
    value: str
    title: str
    baud: int

    @property
    def key(self) -> str:
        return "driver" if self.section == "base" else "model"


LIDARS = {name: Device("lidar", name, model.title, model.baud) for name, model in MODELS.items()}
SOME_RPLIDAR = Device("lidar", "", "RPLIDAR", 0)
LDROBOT = LIDARS["ld19"]._replace(title="LD06 or LD19 lidar")
ARDUINO = Device("base", "arduino", "ros_arduino_bridge board", arduino.BAUD)
TURBOPI = Device("base", "turbopi", "TurboPi board", turbopi_wire.BAUD)
ESP_CAR = Device("base", "esp-car", "ESP-2 of the two-ESP32 car", esp_car_wire.BAUD)
OPEN_LINK = Device("base", "open-link", "open-link motor board", open_link.BAUD)
OPEN_LINK_CAR = OPEN_LINK._replace(title="open-link car")
MAQUEEN = OPEN_LINK._replace(title="Maqueen")
PICO = Device("imu", "open-link", "open-link heading board", open_link.BAUD)
BNO08X = Device("imu", "bno08x", "BNO08x", bno08x.BAUD)
REPL = Device("", "", "MicroPython board whose program has stopped", open_link.BAUD)
DEVICES = (*LIDARS.values(), LDROBOT, ARDUINO, TURBOPI, ESP_CAR, OPEN_LINK, OPEN_LINK_CAR, MAQUEEN, PICO, BNO08X)

RUN = 4


def recognise(data: bytes) -> Device | None:
    """Protocols with a strong check come first, so that their bytes cannot pass for a weaker one's."""
    if (info := rplidar_wire.find_reply(rplidar_wire.Command.GET_INFO, data)) is not None:
        return LIDARS.get(rplidar_wire.model_name(info[0]) or "", SOME_RPLIDAR)
    if lines := open_link.Decoder().feed(data):
        return _link_board(lines)
    if ldrobot.PacketParser(Counter()).feed(data).shape[1] >= RUN * ldrobot.POINTS:
        return LDROBOT
    reports = (turbopi_wire.SYSTEM, turbopi_wire.IMU)
    if any(frame.function in reports and frame.payload for frame in turbopi_wire.FrameParser(Counter()).feed(data)):
        return TURBOPI
    if len(bno08x.RvcParser(Counter()).feed(data)) >= RUN:
        return BNO08X
    if b"%d\r\n" % arduino.BAUD in data or b"Invalid Command\r\n" in data:
        return ARDUINO
    if any(sign in data for sign in REPL_SIGNS):
        return REPL
    if len(esp_car_wire.PoseParser(Counter()).feed(data)) >= RUN:
        return ESP_CAR
    if b"LIDAR System" in data or rplidar_wire.NodeParser(Counter()).feed(data).shape[1] >= RUN * rplidar_wire.RUN:
        return SOME_RPLIDAR
    return None


def _link_board(lines: list[open_link.Line]) -> Device:
    names = " ".join(line.name.lower() for line in lines if isinstance(line, open_link.Identity))
    wheels = [len(line.travel) for line in lines if isinstance(line, open_link.Wheels)]
    kinds = {type(line) for line in lines} - {open_link.Identity, open_link.Fault}
    if "maqueen" in names:
        return MAQUEEN
    if kinds == {open_link.Heading}:
        return PICO
    return OPEN_LINK_CAR if 1 in wheels else OPEN_LINK
