"""A folder served as an S3 bucket whose policy allows reading, with the answers that Amazon documents.

Without the right to list, a key that does not exist is answered with 403 and not with 404. Neither rclone nor
moto does that. A key that ends in a slash, as a web console stores for a "folder", can be added to listings.
"""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address, server = urlsplit(self.path), self.server
        file = server.root / unquote(address.path).lstrip("/").partition("/")[2]
        query = parse_qs(address.query)
        if code := self._fault_of_keys():
            self._error(400 if "Token" in code else 403, code)
        elif "list-type" in query and server.may_list:
            self._answer(200, self._listing(query.get("prefix", [""])[0]))
        elif "list-type" in query or server.refuses(file):
            self._error(403, "AccessDenied")
        elif file.is_file():
            self._answer(200, file.read_bytes())
        else:
            self._error(*((404, "NoSuchKey") if server.may_list else (403, "AccessDenied")))

    do_HEAD = do_GET

    def do_PUT(self):
        self._error(403, self._fault_of_keys() or "AccessDenied")

    def _fault_of_keys(self):
        """Amazon refuses a request with bad keys even where it would answer one with none."""
        return self.server.fault_of_keys if "Authorization" in self.headers else ""

    def _listing(self, prefix):
        folder = self.server.root / prefix
        keys = [prefix] if prefix and folder.is_dir() else []
        keys += [prefix + path.name for path in folder.glob("*") if path.is_file()]
        folders = [prefix + path.name for path in folder.glob("*") if path.is_dir()]
        entries = [f"<Contents><Key>{key}</Key><Size>0</Size></Contents>" for key in keys]
        entries += [f"<CommonPrefixes><Prefix>{name}/</Prefix></CommonPrefixes>" for name in folders]
        return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode()

    def _error(self, status, code):
        self._answer(status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())

    def _answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 64


@contextmanager
def serve_readable(root):
    """Set ``may_list``, ``refuses`` and ``fault_of_keys`` on the server to change its policy."""
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.root, server.may_list, server.refuses = root, False, lambda file: False
        server.fault_of_keys = ""
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
