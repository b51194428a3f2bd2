"""The command line: a table of commands, each in a module that loads only when it is used."""
