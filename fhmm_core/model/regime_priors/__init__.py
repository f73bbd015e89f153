"""The priors on the regimes' theta and sigma. Each has a module."""
