"""The same steps as a Prefect flow, with its deployments and its server."""
