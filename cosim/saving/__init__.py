"""The state of a run: finding it in any object, writing it as data, and the checkpoint file that holds it."""
