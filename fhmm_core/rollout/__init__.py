"""Many drivers over time: replay, forecasts and their scores."""
