"""Learning to control: `train`, the callback, and the stock algorithms' settings."""
