// Counts with a client until its input ends, and prints the number of each finished round.
// Usage: count.js ioredis|node-redis plain|cluster host port prefix keys
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

const [library, mode, host, port, prefix, count] = process.argv.slice(2);
const keys = Array.from({ length: Number(count) }, (_, i) => `${prefix}:${i}`);

const libraries = {
  async ioredis() {
    const { Cluster, Redis } = await import("ioredis");
    const address = { host, port: Number(port) };
    return mode === "cluster" ? new Cluster([address]) : new Redis(address);
  },
  async "node-redis"() {
    const { createClient, createCluster } = await import("redis");
    const url = `redis://${host}:${port}`;
    return (mode === "cluster" ? createCluster({ rootNodes: [{ url }] }) : createClient({ url })).connect();
  },
};

const client = await libraries[library]();
client.on("error", (error) => {
  throw error;
});
let going = true;
process.stdin.on("end", () => (going = false)).resume();

// Both libraries take the names in Redis's own spelling, but in different cases.
const call = (target, name, ...args) => target[library === "ioredis" ? name.toLowerCase() : name](...args);

for (let done = 1; going; done++) {
  await Promise.all(
    keys.map(async (key) => {
      const hash = `{${key}}hash`;
      assert.equal(await call(client, "INCR", key), done);
      const replies = await call(call(client.multi(), "HINCRBY", hash, "n", 1), "GET", key).exec();
      assert.deepEqual(replies, library === "ioredis" ? [[null, done], [null, `${done}`]] : [done, `${done}`]);
      assert.deepEqual({ ...(await call(client, "HGETALL", hash)) }, { n: `${done}` });
      assert.deepEqual(await call(client, "MGET", [key, `{${key}}missing`]), [`${done}`, null]);
    }),
  );
  console.log(done);
  await sleep(20);
}
await (library === "ioredis" ? client.quit() : client.close());
