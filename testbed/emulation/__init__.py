"""Mininet networks with real packets, inside private namespaces."""
