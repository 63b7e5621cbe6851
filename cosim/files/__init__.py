"""Where shipped files are, and how a source file is decoded."""
