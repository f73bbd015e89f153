"""The gRPC service for live regime estimates and forecasts, and its Python client."""
