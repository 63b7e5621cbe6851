"""The controllers: one file or folder for each kind. `planning` holds what the planners share."""
