"""Experiments: migrations under traffic, and what they measured."""
