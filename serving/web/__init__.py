"""What the monitor and the annotation page share: the server, its protections and the waveform component."""
