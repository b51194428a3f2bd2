"""The parts of `cover`: the floor to do, the passes over it, and the record of what is done."""
