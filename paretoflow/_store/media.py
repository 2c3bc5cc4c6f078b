"""The two places where a store's files can be: a folder, or an fsspec URL."""

import contextlib
import os
import uuid
from pathlib import Path

import fsspec

from paretoflow._errors import InputError
from paretoflow._store import faults
from paretoflow._store.faults import Fault, of_disk

# A store's files in a folder, on any file system that engineers have.
#
# Nothing here asks whether a file exists, since calls like `exists` answer no on an error. Nothing
# needs hard links, which exFAT and many shares lack.


def _make_folder(folder: Path) -> None:
    """Avoids `exist_ok`, whose check hides the cause of a fault. The next write reports it."""
    with contextlib.suppress(FileExistsError):
        folder.mkdir(parents=True)


class Folder:
    def __init__(self, path: str | Path) -> None:
        self._root = Path(os.path.expanduser(path)).absolute()

    @property
    def address(self) -> str:
        """The same for every spelling of this folder's name."""
        return Path(os.path.normcase(self._root.resolve())).as_posix()

    def read(self, name: str) -> bytes | None:
        """A network file system can miss a file that is there, so the listing is checked too."""
        path = self._root / name
        folder, _, last = name.rpartition("/")
        try:
            return path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return path.read_bytes() if last in (self.names(folder) or ()) else None

    def names(self, folder: str) -> list[str] | None:
        """The names in a folder, or None if the path is a file."""
        try:
            return os.listdir(self._root / folder)
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            return None

    def write(self, name: str, data: bytes) -> None:
        path = self._root / name
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            try:
                partial.write_bytes(data)
            except FileNotFoundError:
                _make_folder(path.parent)
                partial.write_bytes(data)
            partial.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise

    def create(self, name: str, data: bytes) -> bool:
        """Write a new file. Returns False if it is there already."""
        _make_folder(self._root)
        try:
            with (self._root / name).open("xb") as file:
                file.write(data)
        except FileExistsError:
            return False
        return True

    def rewrite(self, name: str, data: bytes) -> None:
        """Overwrite in place, so that a reader or a full disk never meets an empty file."""
        with (self._root / name).open("r+b") as file:
            file.write(data)

    def remove(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)

    def fault(self, error: Exception) -> Fault:
        return of_disk(error)


# A store's files at an fsspec URL, and what that server's errors mean.
#
# No folder is ever made, since for S3 that makes the bucket. fsspec's `exists` and `isdir` are not
# used, since they answer no on an error.

_PACKAGES = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs"}
_SET_CREDENTIALS = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
_BAD_CREDENTIALS = ("InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken")
_TRANSIENT = ("RequestTimeout", "OperationAborted", "IncompleteBody", "XAmzContentSHA256Mismatch")


class Remote:
    def __init__(self, url: str) -> None:
        scheme = url.rpartition("::")[2].partition("://")[0]
        self._is_s3 = url.startswith(("s3://", "s3a://"))
        # A shared instance would keep old credentials, and pass our settings on to its other users.
        fs_options = {"skip_instance_cache": True} if self._is_s3 else {}
        try:
            self._fs, self._path = fsspec.core.url_to_fs(url, **fs_options)
        except ImportError as error:
            if package := _PACKAGES.get(scheme):
                raise InputError(
                    f"The store {url} needs {package}, which is not installed. Install it: "
                    f"pip install {package}"
                ) from None
            raise InputError(f"Cannot use the store {url}: {error}") from None
        except Exception as error:  # some protocols connect at once, and each has its own errors
            raise InputError(f"Cannot use the store {url}: {error}. Check the URL.") from None
        self._path = self._path.rstrip("/")
        if self._is_s3:
            if not self._path:
                raise InputError(f"The store {url} names no bucket. Give s3://bucket/name.")
            # We do the retrying, since a write may be repeated only while the lease is held.
            self._fs.retries = 1
            self._fs.config_kwargs = self._fs.config_kwargs | {"retries": {"total_max_attempts": 1}}
            self._fs.max_concurrency = 1  # so that a read is one request, for one version

    @property
    def address(self) -> str:
        """The same for every spelling of this URL."""
        return str(self._fs.unstrip_protocol(self._path))

    def read(self, name: str) -> bytes | None:
        """Reads a file.

        A gateway can miss a file that is there, so a missing file is asked for twice.
        """
        for _ in range(2):
            self._fs.invalidate_cache()
            try:
                return bytes(self._fs.cat_file(f"{self._path}/{name}"))
            except (FileNotFoundError, NotADirectoryError) as error:
                if _status_and_code(error)[1] == "NoSuchBucket":
                    raise
        return None

    def names(self, folder: str) -> list[str] | None:
        """The names in a folder, or None if the path is a file."""
        self._fs.invalidate_cache()
        path = f"{self._path}/{folder}".rstrip("/")
        try:
            entries = self._fs.ls(path, detail=True)
        except FileNotFoundError as error:
            if _status_and_code(error)[1] == "NoSuchBucket":
                raise
            return []
        if any(entry["name"] == path and entry["type"] == "file" for entry in entries):
            return None
        # S3's console makes a folder as an empty object with the folder's name.
        paths = (entry["name"].rstrip("/") for entry in entries)
        return [each.rpartition("/")[2] for each in paths if each != path]

    def write(self, name: str, data: bytes) -> None:
        self._fs.pipe_file(f"{self._path}/{name}", data)

    rewrite = write

    def create(self, name: str, data: bytes) -> bool:
        """Write a new file. Returns False if it exists, which only some S3 servers can tell."""
        if self._is_s3:
            try:
                self._fs.pipe_file(f"{self._path}/{name}", data, mode="create")
                return True
            except Exception as error:
                if (status := _status_and_code(error)[0]) in (409, 412):  # the file exists
                    return False
                if status not in (400, 501):  # these mean that it has no conditional writes
                    raise
        self.write(name, data)
        return True

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._fs.rm_file(f"{self._path}/{name}")

    def fault(self, error: Exception) -> Fault:
        """Explain an error. Botocore is optional, so its errors are recognised by class name."""
        status, code = _status_and_code(error)
        kinds = {kind.__name__ for kind in type(error).__mro__}
        said = " ".join(str(getattr(error, "strerror", None) or error).split())
        said = said.partition(": Bucket name must match")[0].rstrip(".") or type(error).__name__
        if code == "NoSuchBucket":
            cause = f"there is no such bucket as {self._path.partition('/')[0]}"
            return Fault(cause, "Correct the name or create the bucket", kind=InputError)
        if kinds & {"NoCredentialsError", "PartialCredentialsError", "ProfileNotFound"}:
            return Fault(f"no credentials were found ({said})", _SET_CREDENTIALS)
        if code in _BAD_CREDENTIALS or any("Token" in k or "Credential" in k for k in kinds):
            return Fault(f"the credentials were refused ({code or said})", "Renew them")
        if status in (401, 403) or isinstance(error, PermissionError):
            remedy = "Use credentials that may list, read, write and delete there"
            return Fault(f"access is forbidden ({said})", remedy)
        if status >= 500 or status in (408, 429) or code in _TRANSIENT:
            cause = f"the server is unavailable ({status}: {said})"
            return Fault(cause, "Wait until it is back", faults.OUTAGE)
        if status:
            cause = f"the server refused the request ({status}: {said})"
            return Fault(cause, "Check the URL, the region and the bucket's settings")
        if "SSLError" in kinds and "CERTIFICATE" in said.upper():
            return Fault(said, "Check the endpoint, or name its certificate in AWS_CA_BUNDLE")
        if kinds & {"ParamValidationError", "ValueError", "TypeError", "NotImplementedError"}:
            return Fault(said, "Check the URL and the endpoint", kind=InputError)
        cause = f"the server is unreachable ({said})"
        return Fault(cause, "Check the network and the endpoint", faults.OUTAGE)


def _status_and_code(error: Exception) -> tuple[int, str]:
    """The HTTP status and S3's code, from the error or from the one that s3fs translated."""
    for each in (error, error.__cause__):
        response = getattr(each, "response", None)
        if isinstance(response, dict):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            return status, response.get("Error", {}).get("Code", "")
        if isinstance(status := getattr(each, "status", None), int):
            return status, ""
    return 0, ""
