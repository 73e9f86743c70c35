"""From a table to captures at sites."""
