"""What Home Assistant is told: the discovery message of each entity, and the states that they read."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec

from procs.runtime.monitor.bus_state import BusState
from procs.runtime.monitor.headline import headline
from procs.services.home_assistant.topics import MqttTopics
from protocol import messages as m

Config = dict[str, Any]

MAX_STATE_LENGTH = 255  # Home Assistant's limit
DOCKED_WITHIN = 0.3  # metres from home
_ACTIVITIES = {
    m.MissionState.EXPLORING: "cleaning",  # a vacuum's only word for being at work
    m.MissionState.GOING: "cleaning",
    m.MissionState.PATROLLING: "cleaning",
    m.MissionState.COVERING: "cleaning",
    m.MissionState.RETURNING: "returning",
    m.MissionState.PAUSED: "paused",
}


def discovery_messages(state: BusState, topics: MqttTopics) -> dict[str, bytes]:
    name = "Tandem" if state.spec.name == "default" else state.spec.name
    common = {
        "availability_topic": topics.availability,
        "device": {"identifiers": [topics.device], "name": name, "manufacturer": "Tandem"},
        "origin": {"name": "tandemnav"},
    }
    return {
        topics.discovery(component, entity): msgspec.json.encode(
            {"unique_id": f"{topics.device}_{entity}", **config, **common}
        )
        for component, entity, config in _entities(state, topics)
    }


def _entities(state: BusState, topics: MqttTopics) -> Iterator[tuple[str, str, Config]]:
    """The component, name and configuration of each entity that this robot has."""

    def reading(name: str, key: str, **more: Any) -> Config:
        return {"name": name, "state_topic": topics.status, "value_template": f"{{{{ value_json.{key} }}}}", **more}

    def target_list(name: str, topic: str, icon: str, targets: list[m.Place | m.Room | m.Zone]) -> Config:
        # Its state is always none, so that the same target can be chosen again.
        options = list(dict.fromkeys(target.name for target in targets))
        return reading(name, "choice", command_topic=topic, options=options, icon=icon)

    yield "sensor", "activity", reading("Activity", "activity", icon="mdi:robot")
    yield "sensor", "reason", reading("Reason", "reason", icon="mdi:text")
    yield "binary_sensor", "problem", reading("Problem", "problem", device_class="problem")
    if state.maps:
        yield "image", "map", {"name": "Map", "image_topic": topics.map, "content_type": "image/png"}
    if battery := state.last(m.Battery):
        measured = {"state_class": "measurement"}
        volts = {"device_class": "voltage", "unit_of_measurement": "V", "suggested_display_precision": 1}
        yield "sensor", "voltage", reading("Battery voltage", "volts", **volts, **measured)
        yield "binary_sensor", "battery_low", reading("Battery low", "battery_low", device_class="battery")
        if battery.charge is not None:
            percent = {"device_class": "battery", "unit_of_measurement": "%"}
            yield "sensor", "battery", reading("Battery", "battery", **percent, **measured)
    if state.drives:
        orders = {"command_topic": topics.command, "payload_on": "emergency_stop", "payload_off": "resume"}
        yield "switch", "stop", reading("Emergency stop", "stopped", state_on="ON", state_off="OFF", **orders)
        yield "sensor", "last_order", reading("Last order", "last_order", icon="mdi:message-reply-text")
    if state.plans:
        notes, rooms = state.notes, state.rooms
        areas = [zone for zone in notes.zones if not zone.keep_out]
        yield "vacuum", "vacuum", _vacuum(topics)
        yield "select", "go_to", target_list("Go to", topics.go_to, "mdi:map-marker", [*notes.places, *rooms])
        yield "select", "cover", target_list("Cover", topics.cover, "mdi:broom", [*rooms, *areas])
        for job in ("explore", "patrol"):
            yield "button", job, {"name": job.capitalize(), "command_topic": topics.command, "payload_press": job}


def _vacuum(topics: MqttTopics) -> Config:
    return {
        "name": None,  # it goes by the device's name
        "state_topic": topics.vacuum,
        "command_topic": topics.command,
        "send_command_topic": topics.command,
        "clean_segments_command_topic": topics.cover_rooms,
        "supported_features": ["start", "pause", "stop", "return_home", "send_command"],
    }


def state_messages(state: BusState, topics: MqttTopics, last_order: str) -> dict[str, bytes]:
    news, battery = headline(state), state.last(m.Battery)
    has_problem = news.tone == "bad" and not news.stopped
    status = {
        "activity": news.title,
        "reason": news.reason[:MAX_STATE_LENGTH] or "-",
        "problem": _on_off(has_problem),
        "stopped": _on_off(news.stopped),
        "last_order": last_order[:MAX_STATE_LENGTH] or None,
        "choice": None,
        "volts": round(battery.volts, 1) if battery else None,
        "battery": round(100 * battery.charge) if battery and battery.charge is not None else None,
        "battery_low": _on_off(battery is not None and battery.low),
    }
    activity = "error" if has_problem else _vacuum_activity(state, news.stopped)
    vacuum = {"state": activity, "segments": {room.name: room.name for room in state.rooms}}
    return {topics.status: msgspec.json.encode(status), topics.vacuum: msgspec.json.encode(vacuum)}


def _vacuum_activity(state: BusState, stopped: bool) -> str:
    mission, battery, pose = state.last(m.MissionStatus), state.last(m.Battery), state.pose
    if mission and mission.state in _ACTIVITIES:
        return "paused" if stopped else _ACTIVITIES[mission.state]
    is_home = mission and mission.home and pose and math.dist(mission.home, pose[:2]) < DOCKED_WITHIN
    return "docked" if is_home or (battery and battery.charging) else "idle"


def _on_off(value: bool) -> str:
    return "ON" if value else "OFF"
