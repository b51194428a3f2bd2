"""The host's side of the Maqueen: the tuning of its firmware, and its emulator."""
