"""Recognisers. Each says whether some bytes are its device's or, for a family, which device's they are."""

from collections import Counter

import numpy as np

from bridges.devices.bases import esp_car_wire, turbopi_wire
from bridges.devices.detect import recognise as known
from bridges.devices.detect.recognise import RUN, Device
from bridges.devices.imus.bno08x import RvcParser
from bridges.devices.lidars import rplidar_wire
from bridges.devices.lidars import ydlidar as yd
from bridges.devices.lidars.ldrobot import LD19_LEAST_SAMPLE_HZ, POINTS, PacketParser
from bridges.devices.lidars.neato import Lds01Parser, Xv11Parser
from bridges.devices.open_link import codec
from bridges.devices.open_link.driver import REPL_SIGNS

LD14P_MAX_HZ = 8.5  # it turns at 2 to 8 Hz, and an LD19 at 10 unless its PWM pin is driven
LDS02_MAX_HZ, LDS02_MAX_SAMPLE_HZ = 5.6, 3000  # it turns at 5 Hz, and takes 2300 samples a second
X4_LEAST_SAMPLE_HZ = 4500  # it takes 5000, and an X2 or X3 at most 4000


def rplidar(data: bytes) -> Device | None:
    if (info := rplidar_wire.find_reply(rplidar_wire.RplidarCommand.GET_INFO, data)) is not None:
        return known.LIDARS.get(rplidar_wire.model_name(info[0]) or "", known.SOME_RPLIDAR)
    streams = rplidar_wire.NodeParser(Counter()).feed(data).shape[1] >= RUN * rplidar_wire.RUN
    return known.SOME_RPLIDAR if streams or b"LIDAR System" in data else None


def ldrobot(data: bytes) -> Device | None:
    """No packet names its model, so the sample rate and the turn rate must. Where they disagree, the user is asked."""
    parser = PacketParser(Counter())
    if parser.feed(data).shape[1] < RUN * POINTS:
        return None
    if parser.sample_hz >= LD19_LEAST_SAMPLE_HZ:
        return known.LDROBOT if parser.turn_hz > LD14P_MAX_HZ else known.LIKELY_LD19
    if parser.turn_hz > LD14P_MAX_HZ:
        return known.LIKELY_LD19
    is_lds02 = parser.sample_hz < LDS02_MAX_SAMPLE_HZ and parser.turn_hz < LDS02_MAX_HZ
    return known.LIDARS["lds02" if is_lds02 else "ld14p"]


def ydlidar(data: bytes) -> Device | None:
    """A stream of the X series gives the model only by its sample rate. An X4 does not state that."""
    if name := yd.model_name(data):
        return known.LIDARS[name]
    if yd.TminiParser(Counter()).feed(data).shape[1] > yd.USUAL_SAMPLES:
        return known.LIDARS["tmini"]
    degrees = (parser := yd.XSeriesParser(Counter())).feed(data)[0]
    if degrees.size <= yd.USUAL_SAMPLES:
        return None
    if not parser.turn_hz:
        return known.LIDARS["x4"]
    step_deg = float(np.median(np.diff(degrees) % 360))
    return known.X2_OR_X3 if parser.turn_hz * 360 < X4_LEAST_SAMPLE_HZ * step_deg else known.LIDARS["x4pro"]


def xv11(data: bytes) -> bool:
    return Xv11Parser(Counter()).feed(data).shape[1] >= RUN * 4


def lds01(data: bytes) -> bool:
    return Lds01Parser(Counter()).feed(data).shape[1] >= RUN * 6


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
