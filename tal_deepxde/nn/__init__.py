"""The networks, which carry the derivatives by their inputs forward, and the feature maps that lift them."""
