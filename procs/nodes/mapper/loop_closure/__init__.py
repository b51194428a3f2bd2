"""Loop closure: recognises places that are already in the pose graph."""
