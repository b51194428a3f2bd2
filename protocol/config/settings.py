"""Every setting, by section."""

from msgspec import field

from protocol.config.devices import rows_of
from protocol.config.sections import Section
from protocol.config.sections.base import Base
from protocol.config.sections.body import Body
from protocol.config.sections.dashboard import Dashboard
from protocol.config.sections.devices import Imu, Lidar, Sonar
from protocol.config.sections.emulation import Emulation
from protocol.config.sections.hazards import HazardSensors
from protocol.config.sections.home_assistant import HomeAssistant
from protocol.config.sections.jobs import Jobs
from protocol.config.sections.mapper import Mapper
from protocol.config.sections.motor import Motor
from protocol.config.sections.pins import Gpio, Pca9685
from protocol.config.sections.planner import Planner
from protocol.config.sections.pose import Pose
from protocol.config.sections.simulation import Simulation
from protocol.config.sections.site import SiteLimits
from protocol.config.sections.supervisor import Supervisor
from protocol.config.sections.wander import Maqueen, Wander


class Settings(Section, frozen=True):
    body: Body = field(default_factory=Body)
    lidar: Lidar = field(default_factory=Lidar)
    base: Base = field(default_factory=Base)
    imu: Imu = field(default_factory=Imu)
    sonar: Sonar = field(default_factory=Sonar)
    pose: Pose = field(default_factory=Pose)
    mapper: Mapper = field(default_factory=Mapper)
    planner: Planner = field(default_factory=Planner)
    motor: Motor = field(default_factory=Motor)
    wander: Wander = field(default_factory=Wander)
    maqueen: Maqueen = field(default_factory=Maqueen)
    dashboard: Dashboard = field(default_factory=Dashboard)
    supervisor: Supervisor = field(default_factory=Supervisor)
    sim: Simulation = field(default_factory=Simulation)
    emulation: Emulation = field(default_factory=Emulation)
    gpio: Gpio = field(default_factory=Gpio)
    pca9685: Pca9685 = field(default_factory=Pca9685)
    hazards: HazardSensors = field(default_factory=HazardSensors)
    jobs: Jobs = field(default_factory=Jobs)
    home_assistant: HomeAssistant = field(default_factory=HomeAssistant)
    site: SiteLimits = field(default_factory=SiteLimits)

    def __post_init__(self) -> None:
        for name in ("bumpers", "cliffs") if self.base.driver == "gpio" else ():
            if len(getattr(self.gpio, name)) != len(getattr(self.hazards, name)):
                raise ValueError(f"gpio.{name} needs one pin for each place in hazards.{name}")
        chassis, driver = self.body.chassis, self.base.driver
        if chassis not in (kinds := getattr(rows_of("base").get(driver), "chassis", ()) or (chassis,)):
            raise ValueError(f"base.driver {driver} needs body.chassis to be {' or '.join(kinds)}, not {chassis}")
