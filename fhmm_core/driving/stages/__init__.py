"""The driver's rules, a file each. `driving.step` runs them in this order:

perception (with gap_factor) -> regime_choice -> following (with fallback) -> emergency
-> stopping -> free_road -> lag_and_noise -> moving_off -> vehicle_limits -> guard
"""
