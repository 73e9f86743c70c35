"""Times: deployments, effort, and the occasions of each session."""
