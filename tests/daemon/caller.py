"""Calls a node's local API as another program would."""

import json

import aiohttp


class Caller:
    def __init__(self, node):
        api = json.loads(node.home.api.read_text())
        self.url, self.token = f"http://127.0.0.1:{api['port']}", api["token"]

    def post(self, command, headers=None, **options):
        headers = {"Authorization": f"Bearer {self.token}", **(headers or {})}
        return aiohttp.request("POST", f"{self.url}/v1/{command}", headers=headers, **options)

    async def get(self, path, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        async with aiohttp.request("GET", self.url + path, headers=headers) as reply:
            return reply.status, await reply.text()
