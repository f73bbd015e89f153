"""Standard flows in SUMO: measuring them on plain roads, and matching a model to them."""
