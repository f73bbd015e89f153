"""`--control model`: the drivers set their cars' speeds at every step."""
