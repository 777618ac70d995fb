"""Running networks: the sandbox, Mininet, link shaping, the switches and the simulator."""
