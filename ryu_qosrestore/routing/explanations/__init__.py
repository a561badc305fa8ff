"""Why a request was rejected, and what change would get it admitted."""
