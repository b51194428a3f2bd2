"""The board's end of the open link."""
