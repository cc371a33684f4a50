"""The failure that hardware code reports to a user."""


class BridgeError(Exception):
    """A hardware problem, worded as one line that names the cause."""


class UnavailableError(BridgeError):
    """A port or adapter is missing or barred, so there is no point in waiting for the sensor."""


class NotFoundError(BridgeError):
    """A search for the sensor came to nothing. It took its time, so the next need not wait."""
