"""Protected OpenFlow connections with a guaranteed rate and delay bound."""
