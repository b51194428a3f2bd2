"""Faults for a lockstep simulation. Each is a context manager: the fault lasts for as long as it is open."""

from contextlib import contextmanager

from msgspec.structs import replace

from protocol.messages import LidarScan, Resume, Stop


@contextmanager
def blind_lidar(sim):
    """It spins on, and no beam comes back."""
    sound = sim.robot.settings
    sim.robot.settings = replace(sound, sim=replace(sound.sim, no_return_share=1.0))
    yield
    sim.robot.settings = sound


@contextmanager
def altered_scans(sim, alter):
    """Every scan passes through `alter`, which may return None, on its way from the driver."""

    def altering(on_port):
        def altered(event, now_ns):
            outputs = [alter(each) if isinstance(each, LidarScan) else each for each in on_port(event, now_ns)]
            return [each for each in outputs if each is not None]

        return altered

    nodes = [node for node in sim.bus.nodes.values() if node.ports]
    before = [node.on_port for node in nodes]
    for node in nodes:
        node.on_port = altering(node.on_port)
    yield
    for node, on_port in zip(nodes, before, strict=True):
        node.on_port = on_port


def frozen_lidar(sim):
    """It repeats its last scan, with new stamps."""
    last = sim.latest(LidarScan)
    return altered_scans(sim, lambda scan: replace(last, time_ns=scan.time_ns))


def silent_lidar(sim):
    return altered_scans(sim, lambda scan: None)


@contextmanager
def silent_board(sim):
    """It sends nothing, and still obeys."""
    sim.rig.emulators["base"].silent = True
    yield
    sim.rig.emulators["base"].silent = False


@contextmanager
def rebooting_board(sim):
    sim.rig.emulators["base"].reboot(sim.bus.now_ns)
    yield


@contextmanager
def _encoder_gain(sim, gain):
    gains = sim.rig.emulators["base"].encoders.gains
    side = 0 if sim.robot.settings.body.chassis == "ackermann" else int(sim.robot.rng("faults").integers(2))
    gains[side] = gain
    yield
    gains[side] = 1


def reversed_encoder(sim):
    return _encoder_gain(sim, -1)


def dead_encoder(sim):
    return _encoder_gain(sim, 0)


@contextmanager
def lifted(sim):
    sim.robot.lifted = True
    yield
    sim.robot.lifted = False


@contextmanager
def stop_order(sim):
    sim.order(Stop(), wait=0)
    yield
    sim.order(Resume(), wait=0)


def faults_of(sim):
    """Those that this robot can have."""
    faults = [blind_lidar, frozen_lidar, silent_lidar, silent_board, rebooting_board, lifted, stop_order]
    return faults + [reversed_encoder, dead_encoder] * bool(sim.rig.emulators["base"].encoders)
