"""Arrays in, one result out. Knows no host, file or plot."""
