import os

# Before Prefect is imported: no telemetry, and never the developer's own server.
os.environ.update(PREFECT_SERVER_ANALYTICS_ENABLED="false", DO_NOT_TRACK="1")
os.environ.pop("PREFECT_API_URL", None)
for name in [name for name in os.environ if name.startswith("MISO_API_")]:  # nor their key to MISO
    del os.environ[name]


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time at which they were made, and workers must agree on each test's name."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that neither worker is left with one of them at the end."""
    items.sort(key=lambda item: "prefect" not in item.path.parent.name)
