"""What a command that failed says, and its exit status. A service is restarted after status 1 alone."""

import errno

from ..errors import InputError, RigError

_ROOM = "free some room on that disk"
_CURES = {
    errno.ENOSPC: _ROOM,
    errno.EDQUOT: _ROOM,
    errno.EFBIG: "raise the limit on the size of files",
    errno.EIO: "check that disk",
    errno.ENOMEM: "free some memory",
    errno.ENFILE: "close some programs",
}


class StayStopped(RigError):
    """Status 3, which the units do not restart."""


def _cure_for_machine(error: BaseException | None) -> str | None:
    """Whoever met a full disk could only blame the path that it was given, but time may mend it."""
    while error and not isinstance(error, OSError):
        error = error.__context__
    return _CURES.get(error.errno or 0) if isinstance(error, OSError) else None


def ending(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        if cure := _cure_for_machine(error):
            return f"{str(error).rsplit('; ', 1)[0]}; {cure}", 1
        return str(error), 2
    if isinstance(error, OSError) and error.filename:
        cure = _cure_for_machine(error) or "check its name and permissions"
        return f"{error.filename}: {error.strerror}; {cure}", 1
    if isinstance(error, RigError | OSError | MemoryError):
        return str(error), 3 if isinstance(error, StayStopped) else 1
    return f"a fault in ancd: {error!r}; set ANCD_TRACEBACK=1 to see where", 1
