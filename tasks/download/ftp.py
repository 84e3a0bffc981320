"""One FTP transfer: a file, or the listing of a folder where the URL ends in a slash."""

import ftplib
from contextlib import closing, suppress
from urllib.parse import unquote, urlsplit

from ionogim.tasks.download.failures import DownloadError, Outcome, RefusedLoginError, TransientError
from ionogim.tasks.download.hosts import Answered
from ionogim.tasks.download.logins import Logins
from ionogim.tasks.download.transfer import Body, Wanted, broken, receive


def get(wanted: Wanted, logins: Logins, timeout_s: float, answered: Answered) -> Body:
    parts, greeted = urlsplit(wanted.url), False
    try:
        with closing(ftplib.FTP(timeout=timeout_s)) as ftp:
            ftp.connect(parts.hostname or "", parts.port or 21)
            _log_in(ftp, logins.password(wanted.url))
            greeted = True
            answered()
            return _transfer(ftp, unquote(parts.path), wanted, timeout_s)
    except ftplib.error_perm as error:
        code = str(error)[:3]
        if code == "550":
            raise DownloadError(Outcome.MISSING) from None
        raise DownloadError(Outcome.LOGIN if code == "530" else Outcome.FAILING, f"FTP {code}") from None
    except ftplib.Error as error:
        if str(error).startswith("450"):  # some servers' word for a missing file
            raise DownloadError(Outcome.MISSING) from None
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


def _transfer(ftp: ftplib.FTP, path: str, wanted: Wanted, timeout_s: float) -> Body:
    ftp.voidcmd("TYPE I")
    size, stamp = None, ""
    if path.endswith("/"):
        ftp.cwd(path)
    else:
        with suppress(ftplib.error_perm):  # both commands are optional
            size = ftp.size(path)
            stamp = f"{size} {ftp.voidcmd(f'MDTM {path}')[4:]}"
        if stamp and stamp == wanted.unless:
            return Body(None, stamp, wanted.url)
    with ftp.transfercmd("LIST" if path.endswith("/") else f"RETR {path}") as connection:
        data = receive(connection.recv, size, wanted, timeout_s)
    if not wanted.head_bytes:
        ftp.voidresp()
    return Body(data, stamp, wanted.url)
