"""The errors that the CUDA back end raises."""

INSTALL_HINT = (
    "Install skpalmad with its cuda13 extra, or cuda12 for older drivers and for GPUs before "
    "Turing: pip install '.[cuda13]' in a clone. Or pass backend='cpu'."
)


class DeviceError(RuntimeError):
    """The GPU is missing or has failed."""


class DeviceUnavailableError(DeviceError):
    """There is no GPU to use."""


class DeviceMemoryError(DeviceError, MemoryError):
    """The GPU has run out of memory."""
