"""Tasks, Lightning modules, searches and run folders. Internal."""
