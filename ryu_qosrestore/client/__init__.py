"""The client of the REST API, which the commands and the lab share."""
