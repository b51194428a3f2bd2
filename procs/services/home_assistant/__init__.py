"""The link to Home Assistant, through an MQTT broker."""
