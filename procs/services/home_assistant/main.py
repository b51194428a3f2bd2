"""The process that links the robot to Home Assistant."""

from concurrent.futures import Future, ThreadPoolExecutor

from procs.runtime.live.process_context import ProcessContext
from procs.runtime.monitor.bus_state import STATE_TOPICS, BusState
from procs.runtime.monitor.picture import map_picture
from procs.runtime.monitor.track import DrivenTrack
from procs.services.home_assistant.broker import Broker
from procs.services.home_assistant.commands import Commands
from procs.services.home_assistant.entities import discovery_messages, state_messages
from procs.services.home_assistant.topics import MqttTopics
from protocol import messages as m
from protocol.bus import Subscriber
from protocol.client import Robot
from protocol.clock import SECOND, now_ns
from protocol.config.run import RunSpec

ROUND_S = 0.5
LISTEN_FIRST_NS = 3 * SECOND // 2  # a process that has not been heard yet would be reported as a problem
PICTURE_NS = 10 * SECOND  # drawing one is the costliest thing that this process does


class MapImage:
    """The latest `png` of the map. It is drawn again, in a thread, when something in it has changed."""

    def __init__(self) -> None:
        self.png = b""
        self._pool = ThreadPoolExecutor(1)
        self._drawing: Future[bytes] | None = None
        self._shown: object = None
        self._due_ns = 0

    def update(self, state: BusState) -> None:
        if self._drawing and self._drawing.done():
            self.png, self._drawing = self._drawing.result(), None
        content = state.mirror.revision, state.track.points[-1:], state.notes
        is_due = self._drawing is None and state.now_ns >= self._due_ns
        if is_due and state.mirror.cells.size and content != self._shown:
            self._shown, self._due_ns = content, state.now_ns + PICTURE_NS
            self._drawing = self._pool.submit(map_picture(state))


def main(spec: RunSpec) -> None:
    with ProcessContext(spec, "home_assistant") as context:
        state, topics, image = BusState(spec, DrivenTrack()), MqttTopics(spec), MapImage()
        subscriber = context.subscribe((*STATE_TOPICS, m.Heartbeat))
        context.ready()
        commands = Commands(Robot(spec.name), state, topics, context.counts)
        broker = Broker(spec.settings.home_assistant, topics, commands.take)
        context.report = lambda: ({}, {"connected": broker.connected})
        context.warnings = lambda: [broker.problem] if broker.problem and not broker.connected else []
        told, informed_ns = "", now_ns() + LISTEN_FIRST_NS
        while not context.stopping:
            _read_bus(context, subscriber, state)
            if broker.connected and now_ns() >= informed_ns:
                image.update(state)
                messages = discovery_messages(state, topics) | state_messages(state, topics, commands.last_outcome)
                broker.sync(messages | ({topics.map: image.png} if image.png else {}))
            news = f"linked to Home Assistant as {topics.base}" if broker.connected else broker.problem
            if news and news != told:
                context.say(told := news, warning=not broker.connected)
            context.wait(ROUND_S)
        broker.close()


def _read_bus(context: ProcessContext, subscriber: Subscriber, state: BusState) -> None:
    messages = [envelope.body for _, envelope in subscriber.drain()]
    context.vitals.received += len(messages)
    state.hear(messages, now_ns())
    if request := state.grid_request():
        context.publisher.publish(request)
