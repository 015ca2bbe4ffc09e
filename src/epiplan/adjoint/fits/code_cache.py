"""A folder of compiled code that many processes may share. Any failure in it costs only time."""

import hashlib
import os
import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_SUFFIX = ".compiled"
# The files that may be deleted, since a user's own may be there too. Earlier releases wrote the second kind.
_OURS = (f"*{_SUFFIX}", "jit_*-cache")
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class CodeCache:
    """Entries by key, one a file. Each file opens with a digest, by which damage is noticed."""

    folder: Path
    most_bytes: int = 256 * 2**20

    @staticmethod
    def from_environment() -> "CodeCache | None":
        """The cache in the folder that EPIPLAN_CACHE names, or None if it names none."""
        folder = os.environ.get("EPIPLAN_CACHE")
        return CodeCache(Path(folder)) if folder else None

    def read(self, key: str) -> bytes | None:
        """Gives the entry for a key, unless it is missing, damaged, or another user's, whose code must not be run."""
        path = self.folder / (key + _SUFFIX)
        try:
            with path.open("rb") as file:
                if hasattr(os, "geteuid") and os.fstat(file.fileno()).st_uid != os.geteuid():
                    return None
                digest = file.read(_DIGEST_BYTES)
                entry = file.read()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(path)  # marks it as used
        return entry if digest == _digest(key, entry) else None

    def write(self, key: str, entry: bytes) -> None:
        """Stores an entry. It is written as a draft and then renamed, so that no reader sees half of it."""
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            # With the same suffix, a draft that a killed process leaves behind is dropped in its turn.
            draft = self.folder / f"draft-{secrets.token_hex(8)}{_SUFFIX}"
            # Not `mkstemp`, which on Windows tries name after name in a folder that it may not write to.
            draft.touch(mode=0o600, exist_ok=False)
            try:
                draft.write_bytes(_digest(key, entry) + entry)
                draft.replace(self.folder / (key + _SUFFIX))
            finally:
                draft.unlink(missing_ok=True)
            self._drop_least_used()

    def _drop_least_used(self) -> None:
        """Deletes the entries that were used longest ago, until the rest fit in `most_bytes`."""
        entries = []
        for pattern in _OURS:
            for path in self.folder.glob(pattern):
                with suppress(OSError):  # another process may be dropping them too
                    status = path.stat()
                    entries.append((status.st_mtime_ns, status.st_size, path))
        total_bytes = 0
        for _, size, path in sorted(entries, reverse=True):  # the latest first
            total_bytes += size
            if total_bytes > self.most_bytes:
                with suppress(OSError):
                    path.unlink()


def _digest(key: str, entry: bytes) -> bytes:
    return hashlib.sha256(key.encode() + entry).digest()
