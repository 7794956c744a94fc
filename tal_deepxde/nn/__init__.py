"""Networks that carry their input derivatives forward."""
