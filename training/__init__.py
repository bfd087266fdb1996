"""Simulation, the network and its training, export and the benchmark."""
