"""Connecting to a Dask cluster."""

from typing import Any

from gridmargin.base.errors import InputError

#: Seconds to wait for the scheduler, and then for its first worker.
PATIENCE = 10


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, whose workers run this version of gridmargin."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'gridmargin[cluster]'") from None
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def version() -> str:  # local, so that it travels by value to a worker without the package
        import importlib.metadata as metadata

        return next((d.version for d in metadata.distributions(name="gridmargin")), "none")

    try:
        client.wait_for_workers(1, timeout=PATIENCE)
        others = set(client.run(version).values()) - {version()}
    except OSError:
        client.close()
        raise InputError(f"the Dask scheduler at {address} has no worker that answers") from None
    if others:
        client.close()
        raise InputError(
            f"the workers at {address} need gridmargin {version()}; they have {', '.join(others)}"
        )
    return client
