"""One module for each command. Heavy imports wait inside the functions, so help is quick."""
