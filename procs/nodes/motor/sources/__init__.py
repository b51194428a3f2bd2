"""What wants the wheels: manual orders, velocity requests and the path."""
