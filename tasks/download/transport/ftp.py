"""One FTP transfer: a file, or the listing of a folder where the URL ends in a slash."""

import ftplib
import re
import socket
from contextlib import closing, suppress
from urllib.parse import unquote, urlsplit

from ionogim.tasks.download.transport.addresses import Logins
from ionogim.tasks.download.transport.hosts import Answered
from ionogim.tasks.download.transport.transfer import (
    Body,
    DownloadError,
    Outcome,
    RefusedLoginError,
    TransientError,
    Wanted,
    broken,
    receive,
)

# FTP has the same codes for a file that is missing and one that is withheld. Only the reply's words differ.
_UNAVAILABLE = ("450", "550")
_SAYS_ABSENT = re.compile(r"no such|not found|not exist|n't exist|cannot find|no files", re.IGNORECASE)
_SAYS_REFUSED = re.compile(r"denied|permi|privilege|not allowed|forbidden|disabled", re.IGNORECASE)


class _Session(ftplib.FTP):
    """Asks for a data port with EPSV (RFC 2428), and then with the older PASV, which is all that ftplib sends."""

    extended = True

    def makepasv(self) -> tuple[str, int]:
        if self.extended:
            with suppress(ftplib.Error):
                reply = self.sendcmd("EPSV")
                if self.sock and (port := re.search(r"\((.)\1\1(\d+)\1\)", reply)):
                    return self.sock.getpeername()[0], int(port[2])
            self.extended = False
        try:
            return super().makepasv()
        except ftplib.error_perm as error:
            raise TransientError(f"FTP {str(error)[:3]}, it refuses a data connection") from None

    def data_connection(self, command: str) -> socket.socket:
        try:
            return self.transfercmd(command)
        except ConnectionRefusedError:  # a firewall on the way may open the port only for PASV
            if not self.extended:
                raise
            self.extended = False
            return self.transfercmd(command)


def get(wanted: Wanted, logins: Logins, timeout_s: float, answered: Answered) -> Body:
    parts, greeted = urlsplit(wanted.url), False
    try:
        with closing(_Session(timeout=timeout_s)) as ftp:
            ftp.connect(parts.hostname or "", parts.port or 21)
            _log_in(ftp, logins.password(wanted.url))
            greeted = True
            answered()
            return _transfer(ftp, unquote(parts.path), wanted, timeout_s)
    except ftplib.error_perm as error:
        code = str(error)[:3]
        raise DownloadError(Outcome.LOGIN if code == "530" else Outcome.FAILING, f"FTP {code}") from None
    except ftplib.Error as error:
        raise TransientError(f"FTP {str(error)[:3]}") from None
    except (OSError, EOFError) as error:
        raise broken(error, greeted, timeout_s) from None
    except ValueError:
        raise DownloadError(Outcome.FAILING, "its address or its reply is invalid") from None


def _log_in(ftp: ftplib.FTP, password: tuple[str, str] | None) -> None:
    try:
        ftp.login(*(password or ("anonymous", "anonymous@")))
    except ftplib.error_perm as error:
        if any(word in str(error).lower() for word in ("maximum", "too many")):
            raise TransientError("too many connections") from None
        raise RefusedLoginError(Outcome.LOGIN, "the FTP server refused the login") from None


def _transfer(ftp: _Session, path: str, wanted: Wanted, timeout_s: float) -> Body:
    ftp.voidcmd("TYPE I")
    size, stamp, exists = None, "", False
    try:
        if path.endswith("/"):
            exists = bool(ftp.cwd(path))
        else:
            with suppress(ftplib.error_perm):  # both commands are optional
                size = ftp.size(path)
                exists = size is not None
                stamp = f"{size} {ftp.voidcmd(f'MDTM {path}')[4:]}"
            if stamp and stamp == wanted.unless:
                return Body(None, stamp, wanted.url)
        connection = ftp.data_connection("LIST" if path.endswith("/") else f"RETR {path}")
    except ftplib.Error as error:
        if str(error).startswith(_UNAVAILABLE):
            raise _why_unavailable(str(error), exists) from None
        raise
    with connection:
        data = receive(connection.recv, size, wanted, timeout_s)
    if not wanted.head_bytes:
        ftp.voidresp()
    return Body(data, stamp, wanted.url)


def _why_unavailable(reply: str, exists: bool) -> DownloadError:
    """``exists`` means that the server has just told the file's size, or entered the folder."""
    if _SAYS_ABSENT.search(reply):
        return DownloadError(Outcome.MISSING)
    if reply.startswith("450"):
        return TransientError("FTP 450")
    if exists or _SAYS_REFUSED.search(reply):
        return DownloadError(Outcome.LOGIN, "FTP 550, access is refused")
    return DownloadError(Outcome.MISSING)
