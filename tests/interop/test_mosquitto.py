"""MQTT from a real broker, which restarts."""

import select
import socket
import subprocess
import tempfile
import unittest
from pathlib import Path

from support import estimate, finish, free_port, start, wait_for


class Mosquitto(unittest.TestCase):
    def setUp(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        self.port, self.settings, users = free_port(), folder / "broker.conf", folder / "users"
        subprocess.run(["mosquitto_passwd", "-b", "-c", users, "lab", "s3cret"], check=True)
        users.chmod(0o644)
        self.settings.write_text(f"listener {self.port} 127.0.0.1\npassword_file {users}\nlog_type subscribe\n")

    def broker(self):
        broker = start(self, "/usr/sbin/mosquitto", "-c", self.settings, bufsize=0)
        wait_for(self.is_listening)
        return broker

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def await_subscription(self, broker):
        wait_for(lambda: select.select([broker.stderr], [], [], 0)[0] and b"lab/+" in broker.stderr.readline())

    def publish(self, *payloads, topic="lab/air"):
        for payload in payloads:
            options = ["-h", "127.0.0.1", "-p", str(self.port), "-u", "lab", "-P", "s3cret", "-q", "1"]
            subprocess.run(["mosquitto_pub", *options, "-t", topic, "-m", payload], check=True)

    def test_rows_go_on_after_a_restart(self):
        for query, spell in ("", str), ("?fields=air.celsius", '{{\n"id": "a", "air": {{"celsius": {}}}}}'.format):
            with self.subTest(query=query):
                broker = self.broker()
                run = estimate(self, f"mqtt://lab:s3cret@127.0.0.1:{self.port}/lab/+{query}", "--count", 4)
                self.await_subscription(broker)
                self.publish(spell(20.5), spell(21.5))
                self.assertEqual([run.stdout.readline() for _ in range(3)], [b"value\n", b"20.5\n", b"21.5\n"])
                broker.terminate()
                broker.wait()

                broker = self.broker()
                self.await_subscription(broker)
                self.publish(spell(22.5), spell(23.5))
                output, messages = finish(self, run)
                self.assertEqual(output, b"22.5\n23.5\n")
                self.assertIn("1 gap(s)", messages)
                self.assertNotIn("s3cret", messages)
                broker.terminate()
                broker.wait()

    def test_each_topic_of_a_wildcard_is_a_series(self):
        broker = self.broker()
        run = estimate(self, f"mqtt://lab:s3cret@127.0.0.1:{self.port}/lab/+", "--by", "topic", "--count", 5)
        self.await_subscription(broker)
        self.publish('{"celsius": 5}', topic="lab/cellar")
        self.publish('{"lux": 300}', topic="lab/hall")
        self.publish('{"celsius": 6}', topic="lab/cellar")
        first = [run.stdout.readline() for _ in range(4)]
        self.publish('{"celsius": 35, "lux": 9}', '{"celsius": 36}', topic="lab/attic")
        self.assertEqual(
            b"".join([*first, finish(self, run)[0]]).decode().split(),
            [
                "topic,celsius.value,lux.value",
                "lab/cellar,5.0,NaN",
                "lab/hall,NaN,300.0",
                "lab/cellar,6.0,NaN",
                "lab/attic,35.0,9.0",
                "lab/attic,36.0,NaN",
            ],
        )

    def test_a_wrong_password_is_refused_and_not_shown(self):
        self.broker()
        run = estimate(self, f"mqtt://lab:wr0ng@127.0.0.1:{self.port}/lab/+")
        messages = run.communicate(timeout=30)[1].decode()
        self.assertEqual(run.returncode, 1)
        self.assertIn("the broker refused the connection", messages)
        self.assertNotIn("wr0ng", messages)
