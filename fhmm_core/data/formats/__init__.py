"""A layout for every table: known formats, guesses from headers, files, and reading by one."""
