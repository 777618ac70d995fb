"""Frames, senders, receivers and the tally of what arrived."""
