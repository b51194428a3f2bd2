"""The Maqueen Plus V3's program."""
