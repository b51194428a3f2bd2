"""What `init`, `doctor` and `calibrate` are made of. They run the drivers in their own process, with no bus."""
