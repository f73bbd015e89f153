"""From users' files to episodes on the model's time grid."""
