"""Starting SUMO and talking to it."""
