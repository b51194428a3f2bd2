"""The micro:bit's main.py. `tuning` is written from the robot file."""

import micropython
import tuning
from microbit import button_a, button_b, display, i2c, running_time, sleep, uart

# The reset button leaves the motors running, and the rest of the program takes a while to compile.
try:
    i2c.write(0x10, bytes(5))
except OSError:
    pass

# The largest file is compiled first, while the heap is still empty.
from bridges.firmware.navigator.navigator import Navigator

# isort: split
from bridges.firmware.maqueen.maqueen import IDLE, WANDERING, MaqueenProgram


def save_grid(navigator: Navigator | None) -> None:
    if navigator:
        try:
            with open("grid.txt", "w") as file:
                for line in navigator.around.grid.lines():
                    file.write(line)
        except OSError:
            pass  # other files have filled the micro:bit; driving matters more


def main() -> None:
    uart.init(115200)
    robot, shown = MaqueenProgram(i2c, uart.write, tuning), ""
    try:
        micropython.kbd_intr(-1)
        while True:
            before = robot.mode
            robot.step(running_time(), uart.read(128) or b"", button_a.was_pressed(), button_b.was_pressed())
            if before == WANDERING and robot.mode == IDLE:
                save_grid(robot.navigator)
            if robot.sign != shown:
                shown = robot.sign
                display.show(shown)
            sleep(10)
    finally:
        robot.drive.stop()
        micropython.kbd_intr(3)


main()
