"""What is particular to each ventilator: how its tables are recognised and laid out, and its logs."""
