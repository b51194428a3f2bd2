"""Code that runs on microcontrollers, and unchanged on the host.

These modules keep to what MicroPython on a micro:bit offers, and count in integers: millimetres and milliseconds.
`bridges.firmware.bundle` strips them and flattens their imports.
"""
