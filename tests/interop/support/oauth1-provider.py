"""An OAuth 1 provider on oauthlib's own endpoints, over https. Arguments: host, port.

It reads server.pem (its key and certificate) and consumer.pem (the consumer's RSA public key) from the working folder.
"""

import email.policy
import json
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlencode

from oauthlib import oauth1
from oauthlib.common import Request

CONSUMER_KEY = "consumerkey0123456789"
CONSUMER_SECRET = "a secret & more/é"

request_tokens, access_tokens, nonces = {}, {}, set()


class Validator(oauth1.RequestValidator):
    """Keeps oauthlib's default rules for https, timestamps, and the form of keys and nonces."""

    dummy_client = dummy_request_token = dummy_access_token = "dummy"

    def get_client_secret(self, client_key, request):
        return CONSUMER_SECRET

    def get_rsa_key(self, client_key, request):
        return Path("consumer.pem").read_text()

    def get_request_token_secret(self, client_key, token, request):
        return request_tokens.get(token, {}).get("secret", "dummy")

    def get_access_token_secret(self, client_key, token, request):
        return access_tokens.get(token, "dummy")

    def get_default_realms(self, client_key, request):
        return []

    def get_realms(self, token, request):
        return []

    def get_redirect_uri(self, token, request):
        return request_tokens[token]["callback"]

    def validate_client_key(self, client_key, request):
        return client_key == CONSUMER_KEY

    def validate_request_token(self, client_key, token, request):
        return token in request_tokens

    def verify_request_token(self, token, request):
        return token in request_tokens

    def validate_access_token(self, client_key, token, request):
        return token in access_tokens

    def validate_verifier(self, client_key, token, verifier, request):
        return request_tokens.get(token, {}).get("verifier") == verifier

    def validate_timestamp_and_nonce(self, client_key, timestamp, nonce, request, **tokens):
        is_new = nonce not in nonces
        nonces.add(nonce)
        return is_new

    def validate_redirect_uri(self, client_key, redirect_uri, request):
        return True

    def validate_requested_realms(self, client_key, realms, request):
        return True

    def validate_realms(self, client_key, token, request, uri=None, realms=None):
        return True

    def save_request_token(self, token, request):
        request_tokens[token["oauth_token"]] = {"secret": token["oauth_token_secret"], "callback": request.redirect_uri}

    def save_verifier(self, token, verifier, request):
        request_tokens[token]["verifier"] = verifier["oauth_verifier"]

    def invalidate_request_token(self, client_key, request_token, request):
        del request_tokens[request_token]

    def save_access_token(self, token, request):
        access_tokens[token["oauth_token"]] = token["oauth_token_secret"]


provider = oauth1.WebApplicationServer(Validator())


def body_hash(uri, method, body, headers):
    """oauthlib's server does not check the hash, so this is the one that its client would send."""
    return dict(oauth1.Client(CONSUMER_KEY).get_oauth_params(Request(uri, method, body, headers)))["oauth_body_hash"]


def as_form(uri, method, body, headers):
    """oauthlib signs no multipart fields, so it is given those that Python's MIME parser finds, as a form."""
    message = email.message_from_bytes(f"Content-Type: {headers['Content-Type']}\r\n\r\n{body}".encode(), policy=email.policy.HTTP)
    parts = [part for part in message.iter_parts() if not part.get_filename()]
    fields = [(part.get_param("name", header="Content-Disposition"), part.get_payload(decode=True)) for part in parts]
    return uri, method, urlencode(fields), {**headers, "Content-Type": "application/x-www-form-urlencoded"}


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        headers = {name.title(): value for name, value in self.headers.items()}
        reply_headers, text, status = self.route(f"https://{self.headers['Host']}{self.path}", self.command, body, headers)
        content = (text or "").encode()
        self.send_response(status)
        for name, value in {**reply_headers, "Content-Length": len(content)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def route(self, *request):
        path = self.path.partition("?")[0]
        if path == "/initiate":
            return provider.create_request_token_response(*request)
        if path == "/authorize":
            return provider.create_authorization_response(*request)
        if path == "/token":
            return provider.create_access_token_response(*request)
        if path == "/upload":
            request = as_form(*request)
        is_valid, checked = provider.validate_protected_resource_request(*request)
        if not is_valid:
            return {}, "", 401
        if path == "/moved":
            return {"Location": "/photos?from=moved"}, "", 307
        if path == "/copied":
            return {"Location": self.path.replace("/copied", "/photos")}, "", 307
        if path == "/hashed" and checked.oauth_params.get("oauth_body_hash") != body_hash(*request):
            return {}, "", 400
        seen = {"token": checked.resource_owner_key, "method": checked.signature_method}
        return {"Content-Type": "application/json"}, json.dumps(seen), 200

    do_GET = do_POST = do_PUT = answer


context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain("server.pem")
server = ThreadingHTTPServer((sys.argv[1], int(sys.argv[2])), Handler)
server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
server.serve_forever()
