"""What the user asked: the terms of the loss, and their scales."""
