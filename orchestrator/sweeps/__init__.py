"""Sweeps: a grid of scenarios, planners, parameters and seeds, turned into tables and plots."""
