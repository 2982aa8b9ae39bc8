"""A front for the tests' S3 server, which differs from it as other people's servers do."""

import contextlib
import datetime
import ipaddress
import json
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

_PASSED_ON = {"range", "if-match", "if-none-match"}


@contextlib.contextmanager
def gateway(server, *, ignoring=(), answers=None, certificate=None, mishaps=None):
    """Yield its endpoint. It drops the headers in `ignoring`, and has its own `answers`, by a part of the URL.

    `mishaps` lists, by the end of a URL, what befalls each PUT to it in turn: the server takes it and the reply is
    "lost" with the connection or "withheld"; it is "ignored" before its body is asked for; or None.

    It is a process of its own, since Delta Lake keeps other threads from running during some requests.
    """
    options = json.dumps(
        [server.endpoint, server.key, server.secret, ignoring, answers or {}, certificate, mishaps or {}], default=str
    )
    with subprocess.Popen([sys.executable, "-P", __file__, options], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


def _serve(endpoint, key, secret, ignoring, answers, certificate, mishaps):
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"  # for "Expect: 100-continue"

        mishap = None

        def handle_expect_100(self):
            turns = next((turns for end, turns in mishaps.items() if self.path.endswith(end) and turns), [None])
            self.mishap = turns.pop(0)
            if self.mishap == "ignored":
                threading.Event().wait()
            return super().handle_expect_100()

        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if own := next((text for part, text in answers.items() if part in self.path), None):
                response = httpx.Response(200, text=own)
            else:
                kept = {k: v for k, v in self.headers.items() if k.lower() in _PASSED_ON - set(ignoring)}
                request = AWSRequest(self.command, endpoint + self.path, kept, body)
                S3SigV4Auth(Credentials(key, secret), "s3", "us-east-1").add_auth(request)
                response = client.request(self.command, request.url, headers=dict(request.headers), content=body)
            if self.mishap == "withheld":
                threading.Event().wait()
            if self.mishap == "lost":
                self.close_connection = True
                return
            self.send_response(response.status_code)
            for name in ("etag", "last-modified", "content-range", *(["content-length"] * (self.command == "HEAD"))):
                if name in response.headers:
                    self.send_header(name, response.headers[name])
            if self.command != "HEAD":
                self.send_header("content-length", len(response.content))
            self.send_header("connection", "close")
            self.end_headers()
            self.wfile.write(response.content)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

        def log_message(self, *arguments):
            pass

    with httpx.Client(trust_env=False) as client, ThreadingHTTPServer(("127.0.0.1", 0), Handler) as front:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            front.socket = context.wrap_socket(front.socket, server_side=True)
        print(f"http{'s' if certificate else ''}://127.0.0.1:{front.server_port}", flush=True)
        front.serve_forever()


def private_authority(name):
    """As PEM: a new authority's certificate, and a key with the certificate that it signed for 127.0.0.1."""
    keys = [ec.generate_private_key(ec.SECP256R1()) for _ in range(2)]
    names = [x509.Name.from_rfc4514_string(f"CN={text}") for text in (name, "gateway")]
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    authority, server = (
        x509.CertificateBuilder(names[0], subject, key.public_key(), x509.random_serial_number(), now - day, now + day)
        .add_extension(extension, critical=True)
        .sign(keys[0], hashes.SHA256())
        .public_bytes(serialization.Encoding.PEM)
        for subject, key, extension in zip(names, keys, (x509.BasicConstraints(True, None), loopback), strict=True)
    )
    private = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return authority, keys[1].private_bytes(*private) + server


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
