"""Smart alarms."""
