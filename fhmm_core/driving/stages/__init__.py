"""The driver's rules, a file each. `driving.step` runs them in this order:

perception (with gap_factor) -> regime_choice -> following (with fallback) -> free_road
-> emergency -> lag_and_noise -> vehicle_limits -> guard
"""
