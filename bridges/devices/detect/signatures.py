"""The recognisers of the devices that have no other home. Each says whether some bytes are its device's."""

from collections import Counter

from bridges.devices.bases import esp_car_wire, turbopi_wire
from bridges.devices.detect import recognise as known
from bridges.devices.detect.recognise import RUN, Device
from bridges.devices.imus.bno08x import RvcParser
from bridges.devices.lidars import rplidar_wire
from bridges.devices.lidars.ldrobot import POINTS, PacketParser
from bridges.devices.open_link import codec
from bridges.devices.open_link.driver import REPL_SIGNS


def rplidar(data: bytes) -> Device | None:
    if (info := rplidar_wire.find_reply(rplidar_wire.Command.GET_INFO, data)) is not None:
        return known.LIDARS.get(rplidar_wire.model_name(info[0]) or "", known.SOME_RPLIDAR)
    streams = rplidar_wire.NodeParser(Counter()).feed(data).shape[1] >= RUN * rplidar_wire.RUN
    return known.SOME_RPLIDAR if streams or b"LIDAR System" in data else None


def ldrobot(data: bytes) -> Device | None:
    return known.LDROBOT if PacketParser(Counter()).feed(data).shape[1] >= RUN * POINTS else None


def arduino(data: bytes) -> bool:
    return b"%d\r\n" % known.ARDUINO.baud in data or b"Invalid Command\r\n" in data


def turbopi(data: bytes) -> bool:
    reports = (turbopi_wire.SYSTEM, turbopi_wire.IMU)
    return any(frame.function in reports and frame.payload for frame in turbopi_wire.FrameParser(Counter()).feed(data))


def esp_car(data: bytes) -> bool:
    return len(esp_car_wire.PoseParser(Counter()).feed(data)) >= RUN


def bno08x(data: bytes) -> bool:
    return len(RvcParser(Counter()).feed(data)) >= RUN


def open_link(data: bytes) -> Device | None:
    """Which kind of board speaks the open link, or that its program has stopped."""
    if not (lines := codec.Decoder().feed(data)):
        return known.REPL if any(sign in data for sign in REPL_SIGNS) else None
    names = " ".join(line.name.lower() for line in lines if isinstance(line, codec.Identity))
    wheels = [len(line.travel) for line in lines if isinstance(line, codec.Wheels)]
    kinds = {type(line) for line in lines} - {codec.Identity, codec.Fault}
    if "maqueen" in names:
        return known.MAQUEEN
    if kinds == {codec.Heading}:
        return known.PICO
    return known.OPEN_LINK_CAR if 1 in wheels else known.OPEN_LINK
