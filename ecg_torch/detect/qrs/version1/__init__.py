"""The default detector of format version 1. Its weights come with the checkpoints that hold it."""
