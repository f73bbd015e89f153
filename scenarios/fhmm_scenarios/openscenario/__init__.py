"""Reading the longitudinal scenarios of ASAM OpenSCENARIO XML as studies."""
