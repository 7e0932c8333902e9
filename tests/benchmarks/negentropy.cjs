// Both sides of negentropy, for negentropy.py. Each line of input is an order, and gets one line of output.
const { createHash } = require("node:crypto");
const { once } = require("node:events");
const { connect } = require("node:net");
const { createInterface } = require("node:readline");
const { Negentropy, NegentropyStorage } = require("@nostr-dev-kit/sync");

const stores = [new NegentropyStorage(), new NegentropyStorage()];
const hex = (id) => Buffer.from(id).toString("hex");

function add(rows, sides) {
  for (const side of sides) stores[side].unseal();
  for (const [key, seconds] of rows) {
    const id = new Uint8Array(createHash("sha256").update(String(key)).digest());
    for (const side of sides) stores[side].insert(seconds, id);
  }
}

async function* frames(socket) {
  let held = Buffer.alloc(0);
  for await (const chunk of socket) {
    held = Buffer.concat([held, chunk]);
    if (held.length >= 4 && held.length === 4 + held.readUInt32BE()) {
      yield new Uint8Array(held.subarray(4));
      held = Buffer.alloc(0);
    }
  }
}

async function dial(port) {
  const socket = connect({ host: "127.0.0.1", port, noDelay: true });
  await once(socket, "connect");
  const incoming = frames(socket);
  return {
    send(message) {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(message.length);
      socket.write(Buffer.concat([length, message]));
    },
    receive: async () => (await incoming.next()).value,
    close: () => socket.destroy(),
  };
}

async function find(port) {
  for (const store of stores) store.seal();
  const near = await dial(port);
  const far = await dial(port);
  const [initiator, responder] = stores.map((store) => new Negentropy(store));
  const [cpuBefore, began] = [process.cpuUsage(), performance.now()];
  let [have, need] = [[], []];
  for (let message = await initiator.initiate(); message; ) {
    near.send(message);
    far.send((await responder.reconcile(await far.receive())).nextMessage);
    const step = await initiator.reconcile(await near.receive());
    [have, need, message] = [have.concat(step.have), need.concat(step.need), step.nextMessage];
  }
  const [{ user, system }, seconds] = [process.cpuUsage(cpuBefore), (performance.now() - began) / 1000];
  near.close();
  far.close();
  return { cpu: (user + system) / 1e6, seconds, found: [have.map(hex), need.map(hex)] };
}

async function main() {
  for await (const line of createInterface({ input: process.stdin })) {
    const { rows, sides, port } = JSON.parse(line);
    console.log(JSON.stringify(port ? await find(port) : (add(rows, sides) ?? null)));
  }
}

main();
