"""Our own fit: noise, response shape, solver and bursts."""
