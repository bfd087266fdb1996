"""Fine-tuning a model on a unit's own labels."""
