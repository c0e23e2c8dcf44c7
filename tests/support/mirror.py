"""A stand-in on 127.0.0.1 for the address that real cities are downloaded from."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

# Where the reference data keep the files that lie below each address.
PUBLISHED = {
    "uoa-ems-research/JEMSS.jl/fb92cef637b776f697cc4b7638e4d4e64d84774a": "jemss",
    "NanneD/ELASPY/3fadc5004bcb87e2c0c53ea5748bbb84a91f1934/data": "utrecht",
}


class Mirror(ThreadingHTTPServer):
    """Serves folders below the prefixes that they are given under.

    ``requested`` lists the paths asked for. Each function in ``faults`` answers one request in
    the usual answer's place, given the handler and the file's bytes; None lets one through.
    """

    def __init__(self, folders):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folders, self.requested, self.faults = folders, [], []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def read(self, path):
        for prefix, folder in self.folders.items():
            file = folder / path.removeprefix(f"/{prefix}/")
            if path.startswith(f"/{prefix}/") and file.is_file():
                return file.read_bytes()
        return None


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = unquote(self.path)
        self.server.requested.append(path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        with contextlib.suppress(ConnectionError):
            (fault or Handler.answer)(self, self.server.read(path))

    def answer(self, data, promised_bytes=None):
        if data is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(promised_bytes or len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serve(folders):
    with Mirror(folders) as mirror:
        thread = threading.Thread(target=mirror.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield mirror
        finally:
            mirror.shutdown()
            thread.join()


def serve_reference_data(folder):
    return serve({prefix: folder / name for prefix, name in PUBLISHED.items()})
