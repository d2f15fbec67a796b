"""`check_loss`: what a loss regresses on, read from its gradient on crafted transitions."""
