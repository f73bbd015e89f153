"""What knows nothing of traffic: errors, files, compilation and workers."""
