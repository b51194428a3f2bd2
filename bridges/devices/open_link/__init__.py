"""The open link: a text protocol for any microcontroller."""
