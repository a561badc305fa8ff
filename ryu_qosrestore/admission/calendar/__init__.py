"""The load on each arc as a function of time. `Bookings` loads it at the first start or end."""
