"""Pure functions from a scenario to a plan, and the checkers that prove a plan safe."""
