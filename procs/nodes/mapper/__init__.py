"""The `mapper` process: keyframes, loop closure and the grid."""
