// Runs commands through ioredis, with its default options. A line of JSON in, a line of JSON out.
const readline = require("node:readline");
const Redis = require("ioredis");

const [mode, port] = process.argv.slice(2);
const address = { host: "127.0.0.1", port: Number(port) };
const client = mode === "cluster" ? new Redis.Cluster([address]) : new Redis(address);
client.on("error", () => {}); // A command that fails reports it too.

const actions = {
  call: ([name, ...rest]) => client[name.toLowerCase()](...rest),
  async batch([isAtomic, commands]) {
    const steps = commands.map(([name, ...rest]) => [name.toLowerCase(), ...rest]);
    const batch = isAtomic ? client.multi() : client.pipeline();
    for (const [name, ...rest] of steps) batch[name](...rest);
    return (await batch.exec()).map(([error, result]) => (error ? String(error) : result));
  },
};

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [action, argument] = JSON.parse(line);
    const outcome = await actions[action](argument).then(
      (result) => ({ result }),
      (error) => ({ error: String(error) }),
    );
    console.log(JSON.stringify(outcome));
  }
  client.disconnect();
})();
