"""Typed settings, their loader and the device table. The name `config` at top level is left to users."""
