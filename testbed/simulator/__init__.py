"""The embedded switch in seeded virtual time, with no sockets."""
