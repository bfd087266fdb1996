"""The network as a detector: its `model` file, `inference`, and the `decoding` of its `heads`."""
