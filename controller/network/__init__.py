"""Links, radios, risks and demand, as frozen values."""
