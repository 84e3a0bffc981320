"""HTTP and FTP servers on loopback that serve a folder as the archives do, and misbehave on demand."""

import base64
import html
import threading
from collections import Counter
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, quote, unquote, urlsplit

from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

LOGIN_PAGE = b'<!DOCTYPE html><html><form><input name="user"><input type="password"></form></html>'
S3_PAGE = 7


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self):
        web = self.server.web
        self.relative = unquote(urlsplit(self.path).path).lstrip("/")
        self.query = urlsplit(self.path).query
        with web.lock:
            web.requests.append((self.relative, dict(self.headers)))
            web.attempts[self.relative] += 1
            self.attempt = web.attempts[self.relative]
        if web.closed.is_set():
            self.close_connection = True
        elif not (web.fault and web.fault(self)):
            web.serve(self)

    def reply(self, status, body=b"", headers=(), length=None):
        self.send_response(status)
        for name, value in {**dict(headers), "Content-Length": length or len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
        return True


class _Mirror:
    def put(self, path, data):
        file = self.root / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(data)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class WebServer(_Mirror):
    """``listing`` is index, s3, cddis or None. ``fault(request)`` returns True once it has answered."""

    def __init__(self, root, listing="index", host="127.0.0.1"):
        self.root, self.listing, self.fault = root, listing, None
        self.requests, self.transfers, self.attempts = [], [], Counter()
        self.lock, self.closed = threading.Lock(), threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.web = self
        self.url = f"http://{host}:{self._server.server_port}/"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._server.process_request(*self._server.get_request())

    def close(self):
        self.closed.set()
        with suppress(OSError):
            self._server.socket.shutdown(2)
        self._server.socket.close()

    def serve(self, request):
        path = self.root / request.relative
        if self.listing == "s3" and "list-type=2" in request.query:
            return request.reply(200, self._s3_page(parse_qs(request.query)))
        if self.listing == "cddis" and path.name == "*" and request.query == "list" and path.parent.is_dir():
            rows = [f"{file.name} {file.stat().st_size}" for file in sorted(path.parent.iterdir())]
            rows += ["SHA512SUMS 9", "", "# Total number of files = 1", "# Total file size = 1"]
            return request.reply(200, "\n".join(rows).encode())
        if self.listing == "index" and path.is_dir():
            names = [file.name + "/" * file.is_dir() for file in sorted(path.iterdir())]
            links = "".join(f'<a href="{quote(name)}">{html.escape(name[:20])}..&gt;</a>\n' for name in names)
            return request.reply(
                200, f'<html><a href="?C=N;O=D">Name</a><a href="../">Up</a>{links}'.encode()
            )
        if not path.is_file():
            return request.reply(404, b"<html>Not Found</html>")
        tag = f'"{path.stat().st_size}-{path.stat().st_mtime_ns}"'
        if request.headers.get("If-None-Match") == tag:
            return request.reply(304)
        self.transfers.append(request.relative)
        return request.reply(200, path.read_bytes(), {"ETag": tag})

    def _s3_page(self, query):
        keys = sorted(
            file.relative_to(self.root).as_posix() for file in self.root.rglob("*") if file.is_file()
        )
        keys = [key for key in keys if key.startswith(query["prefix"][0])]
        start = int(query.get("continuation-token", ["+/=0"])[0].removeprefix("+/="))
        body = "".join(f"<Contents><Key>{key}</Key></Contents>" for key in keys[start : start + S3_PAGE])
        if start + S3_PAGE < len(keys):
            body += f"<NextContinuationToken>+/={start + S3_PAGE}</NextContinuationToken>"
        return f'<?xml version="1.0"?><ListBucketResult xmlns="x">{body}</ListBucketResult>'.encode()


class FtpServer(_Mirror):
    """``replies`` holds what it says to a command in place of obeying it."""

    def __init__(self, root, login=None):
        root.mkdir(parents=True, exist_ok=True)
        self.root, self.requests, self.transfers = root, [], []
        self.replies, self.commands = {}, []
        server = self

        class Handler(FTPHandler):
            authorizer = DummyAuthorizer()
            auth_failed_timeout = 0

            def on_connect(self):
                server.requests.append(("connect", {}))

            def pre_process_command(self, line, command, argument):
                server.commands.append(command)
                if command in server.replies:
                    return self.respond(server.replies[command])
                return super().pre_process_command(line, command, argument)

            def ftp_RETR(self, file):
                if (root / file).is_file():
                    server.transfers.append(file.removeprefix(f"{root}/"))
                return super().ftp_RETR(file)

        if login:
            Handler.authorizer.add_user(*login, str(root))
        else:
            Handler.authorizer.add_anonymous(str(root))
        self._server = FTPServer(("127.0.0.1", 0), Handler, ioloop=IOLoop())
        self.url = f"ftp://127.0.0.1:{self._server.address[1]}/"
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        while not self._closed.is_set():
            self._server.ioloop.loop(timeout=0.01, blocking=False)
        self._server.close_all()

    def close(self):
        self._closed.set()
        self._thread.join()


def status(code, times=None, headers=()):
    """Answer so to the first ``times`` requests for each path, or to all."""
    return lambda request: (times is None or request.attempt <= times) and request.reply(code, b"", headers)


def cut(times=1):
    """Promise the whole file, send half and hang up."""

    def fault(request):
        file = request.server.web.root / request.relative
        if request.attempt > times or not file.is_file():
            return False
        request.close_connection = True
        return request.reply(200, file.read_bytes()[: file.stat().st_size // 2], length=file.stat().st_size)

    return fault


def stall(request):
    """Accept the connection and never reply."""
    request.server.web.closed.wait()
    request.close_connection = True
    return True


def stall_midway(request):
    return request.reply(200, b"x", length=1000) and stall(request)


def login_page(request):
    return request.reply(200, LOGIN_PAGE)


def redirect(target, code=302):
    return lambda request: request.reply(code, headers={"Location": target.url + request.path.lstrip("/")})


def earthdata(archive, login, user, password, token):
    """Make ``archive`` send strangers to ``login``, which sends those it knows back for a cookie."""
    basic = "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()

    def at_archive(request):
        if request.relative == "proxyauth":
            back = parse_qs(request.query)["state"][0]
            return request.reply(302, headers={"Location": back, "Set-Cookie": "session=yes; Path=/"})
        if (
            request.headers["Authorization"] == f"Bearer {token}"
            or request.headers["Cookie"] == "session=yes"
        ):
            return False
        return request.reply(
            302, headers={"Location": f"{login.url}oauth/authorize?state={quote(request.path)}"}
        )

    def at_login(request):
        if request.headers["Authorization"] != basic:
            return login_page(request)
        return request.reply(302, headers={"Location": f"{archive.url}proxyauth?{request.query}"})

    archive.fault, login.fault = at_archive, at_login
