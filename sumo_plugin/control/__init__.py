"""One step of control: who is driven, what they see, and what SUMO is told."""
