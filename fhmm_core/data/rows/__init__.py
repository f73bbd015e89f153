"""The rows of one table, with the options, units and account that every step shares."""
