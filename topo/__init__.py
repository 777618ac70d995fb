"""The network model, units, the scenario file, importers and generators."""
