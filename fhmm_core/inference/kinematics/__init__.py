"""Speed, gap and both cars' accelerations, estimated from the samples of noisy sensors."""
