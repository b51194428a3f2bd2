"""The processes that are functions of their inputs, and so run live, in lockstep and in replay."""
