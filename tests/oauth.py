"""An OAuth 2 token endpoint on loopback. Its tokens are unsigned, which Kafka's default validator takes."""

import base64
import json
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

from firedamp.local.ports import HOST

CLIENT = ["firedamp", "s3cret: +~%"]
SCOPE = "https://kafka.example.com/.default"


def unsigned_token(user, expires):
    parts = {"alg": "none"}, {"sub": user, "exp": expires}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class TokenEndpoint:
    """`settings` lead here. It counts the tokens `issued`, and gives `answer` in their place while that is set."""

    def __init__(self, user, life_s, certificate=None):
        self.issued = 0
        self.answer = None
        self._user = user
        self._life_s = life_s
        grant = self._grant

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
                client = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
                status, body = grant([unquote_plus(part) for part in client.split(":")], form)
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((HOST, 0), Handler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.settings = {
            "kafka_oauth_token_url": f"{'https' if certificate else 'http'}://{HOST}:{self._server.server_port}/token",
            "kafka_oauth_client_id": CLIENT[0],
            "kafka_oauth_client_secret": CLIENT[1],
            "kafka_oauth_scope": SCOPE,
        }

    def _grant(self, client, form):
        if self.answer:
            return self.answer
        if client != CLIENT or form != {"grant_type": ["client_credentials"], "scope": [SCOPE]}:
            return 401, '{"error": "invalid_client"}'
        self.issued += 1
        token = unsigned_token(self._user, time.time() + self._life_s)
        return 200, json.dumps({"access_token": token, "token_type": "Bearer", "expires_in": self._life_s})

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
