"""`wr3 init`: the settings, logins and units for a whole mesh."""
