"""`--scheduler`: the connection to a Dask cluster."""

import contextlib
import logging
from collections.abc import Iterator

from ..errors import InputError
from ..machine import Workers

CONNECT_SECONDS = 10


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Workers | None]:
    """The workers of the scheduler at this address, if there is an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: in the clone, run pip install ".[cluster]".') from None
    with _without_tracebacks("distributed.client"), _without_tracebacks("distributed.batched"):
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (TypeError, RuntimeError) as error:
            if not address.lower().startswith(("tls:", "wss:")):
                raise InputError(f"Dask cannot connect to {address}: {str(error).splitlines()[0]}") from None
            raise InputError(
                f"{address} needs certificates: give them in Dask's configuration, under distributed.comm.tls."
            ) from None
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {address}: start one with `dask scheduler`, or mend the address."
            ) from None
        with client:
            yield Workers(client)


@contextlib.contextmanager
def _without_tracebacks(name: str) -> Iterator[None]:
    """Dask logs a traceback for each broken connection. We tell of the loss ourselves, in one line."""

    def has_none(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logging.getLogger(name).addFilter(has_none)
    try:
        yield
    finally:
        logging.getLogger(name).removeFilter(has_none)
