"""MQTT in and out over TLS, against a real broker with a certificate that is made here."""

import json
import select
import socket
import subprocess
import tempfile
import unittest
from pathlib import Path

from support import estimate, finish, free_port, start, wait_for


class MosquittoWithTls(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.folder.chmod(0o755)
        self.certify("ca")
        self.certify("stranger")
        signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
        self.certify("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
        self.port, settings = free_port(), self.folder / "broker.conf"
        settings.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nlog_type subscribe\n"
            f"certfile {self.folder}/broker.pem\nkeyfile {self.folder}/broker.key\n"
        )
        self.broker = start(self, "/usr/sbin/mosquitto", "-c", settings, bufsize=0)
        wait_for(self.is_listening)
        self.rows = self.folder / "rows.csv"
        self.rows.write_text("id,celsius\n" + "".join(f"{k % 2},{k}.5\n" for k in range(1000)))

    def certify(self, name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *options]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        (self.folder / f"{name}.key").chmod(0o644)

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def address(self, host="127.0.0.1", authority="ca"):
        return f"mqtts://{host}:{self.port}/lab?ca={self.folder}/{authority}.pem"

    def await_subscriber(self, name):
        log = self.broker.stderr
        wait_for(lambda: select.select([log], [], [], 0)[0] and name in log.readline())

    def publish(self):
        finish(self, estimate(self, self.rows, "--columns", "id,celsius", "--emit", "fitted", "-o", self.address()))

    def test_every_row_is_published_as_json(self):
        place = ["-h", "127.0.0.1", "-p", str(self.port), "--cafile", self.folder / "ca.pem"]
        peer = start(self, "mosquitto_sub", *place, "-i", "peer", "-t", "lab", "-C", "1000")
        self.await_subscriber(b"peer")
        self.publish()
        messages = [json.loads(line) for line in finish(self, peer)[0].splitlines()]
        self.assertEqual(messages, [{"id": k % 2, "celsius": k + 0.5} for k in range(1000)])

    def test_one_device_is_read_under_a_client_id(self):
        run = estimate(self, self.address() + "&client_id=bench7&where=id=1&fields=celsius", "--count", 3)
        self.await_subscriber(b"bench7")
        self.publish()
        self.assertEqual(finish(self, run)[0], b"value\n1.5\n3.5\n5.5\n")

    def test_a_certificate_of_another_authority_or_name_is_refused(self):
        for address in self.address(authority="stranger"), self.address(host="localhost"):
            run = estimate(self, address)
            self.assertIn(b"invalid peer certificate", run.communicate(timeout=30)[1])
            self.assertEqual(run.returncode, 1)
