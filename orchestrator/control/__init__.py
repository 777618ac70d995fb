"""Talking to switches: table entries, sessions, and the executor."""
