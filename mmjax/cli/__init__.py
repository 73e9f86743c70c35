"""The `mmjax` command."""
