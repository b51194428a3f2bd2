"""The link to Home Assistant, through an MQTT broker."""

from typing import Annotated, Literal

from protocol.config.sections import Section, about

PASSWORD_VARIABLE = "TANDEMNAV_MQTT_PASSWORD"
_TOPIC = r"^[\w-]+(/[\w-]+)*\Z"


class HomeAssistant(Section, frozen=True):
    """There is no setting for the password itself, because settings are saved in every run folder."""

    broker: Annotated[str, about("Host name or address of the MQTT broker; empty for none", max_length=253)] = ""
    port: Annotated[int, about("The broker's TCP port; 0 is 1883, or 8883 with `tls`", ge=0, le=65535)] = 0
    username: Annotated[str, about("The user name at the broker; empty for none", max_length=256)] = ""
    password_file: Annotated[str, about(f"A file that holds the password; else it is `${PASSWORD_VARIABLE}`")] = ""
    tls: Annotated[bool, about("Encrypt the connection, and check the broker's certificate")] = False
    ca_file: Annotated[str, about("With `tls`: the certificate authority to trust, in place of the system's")] = ""
    id: Annotated[
        str, about("Names this robot's topics and entities; empty is HOST_NAME", pattern=r"^[A-Za-z0-9_-]{0,64}\Z")
    ] = ""
    discovery_prefix: Annotated[str, about("As in Home Assistant's MQTT options", pattern=_TOPIC)] = "homeassistant"
    start: Annotated[Literal["cover", "explore", "patrol"], about("The job that Start begins")] = "cover"

    def __post_init__(self) -> None:
        # The value is not repeated, since a URL may hold a password.
        if any(sign in self.broker for sign in "/@ ") or self.broker.count(":") == 1:
            raise ValueError("broker must be only a host name or address; port and username are settings of their own")
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file is for an encrypted connection: set tls too")
