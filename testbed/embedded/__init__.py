"""A switch that runs the compiled P4 program in Python, and serves P4Runtime."""
