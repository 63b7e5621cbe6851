"""Starting, watching and talking to our own processes."""
