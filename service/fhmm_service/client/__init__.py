"""The Python client. It needs no model, and loads none of the compiled code."""
