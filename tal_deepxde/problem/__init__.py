"""What the user asked: the box, the terms of the loss, and their scales."""
