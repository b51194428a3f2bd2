"""Overrides that several tests share."""

# What `calibrate` should find on the emulated TurboPi.
CALIBRATED_TURBOPI = (
    "base.speed_per_duty=0.0058",
    "base.strafe_per_duty=0.0049",
    "base.turn_per_duty=0.0357",
    "base.friction_duty=5",
    "base.min_duty=20",
)
GPIO_ENCODERS = ("gpio", "gpio.left_encoder=[5,6]", "gpio.right_encoder=[16,26]")
WAVE_ROVER = ("waveshare", "emulation.waveshare_firmware=general")
MORE_PROFILES = ("gpio", "jetbot", "donkeycar", "turtlebot3", "roomba", "waveshare")
