"""A reader of recordings written from the first release's manual, with mcap, msgpack and numpy alone."""

from collections import defaultdict

import msgpack
import numpy as np
from mcap.reader import make_reader


def read_plainly(folder):
    """The bodies of each topic, with a scan's ranges as an array."""
    topics = defaultdict(list)
    for path in sorted(folder.glob("recording-*.mcap")):
        with path.open("rb") as file:
            for _, channel, message in make_reader(file).iter_messages():
                assert channel.message_encoding == "msgpack", channel.topic
                version, _sender, _sequence, _time_ns, body = msgpack.unpackb(message.data, strict_map_key=False)
                assert version == 1
                if channel.topic == "scan":
                    dtype, shape, raw = body["ranges"]
                    body["ranges"] = np.frombuffer(raw, dtype).reshape(shape)
                topics[channel.topic].append(body)
    return topics
