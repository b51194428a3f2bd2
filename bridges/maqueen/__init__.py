"""What the host knows of the Maqueen's firmware: its tuning, and how it is packed for the micro:bit."""
