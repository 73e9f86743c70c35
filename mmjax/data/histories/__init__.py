"""From a table whose columns have their roles to encounter histories."""
