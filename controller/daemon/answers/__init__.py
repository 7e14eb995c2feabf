"""Questions from the page and the commands are answered here, off the path of a failure."""
