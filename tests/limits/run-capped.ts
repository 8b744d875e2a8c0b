import { runProgram } from '../support/run-program';

const HEAP_CAP = 96;

/**
 * Runs `call` in a process whose heap is capped, with `api` a manager for `url`. Gives the error that it ends in, and
 * by how many MiB the resident memory rose, which counts the buffers that the cap does not.
 */
export async function runCapped(call: string, url: string, transport = 'axios') {
  const { code, stdout, stderr } = await runProgram(
    `const transport = ${transport === 'undici'} ? new (require('./lib/undici.ts').UndiciTransport)() : undefined;
    const api = new hsm.HTTPSessionManager({ baseURL: ${JSON.stringify(url)}, proxy: false, transport });
    const drain = async (items) => { for await (const item of items); };
    const before = process.memoryUsage.rss();
    let peak = before;
    const sample = () => (peak = Math.max(peak, process.memoryUsage.rss()));
    setInterval(sample, 2).unref();
    const { code, message } = await (${call}).then(() => ({}), (error) => error);
    console.log(JSON.stringify({ code, message, growth: (sample() - before) / 2 ** 20 }));
    await api.close();`,
    { NODE_OPTIONS: `--max-old-space-size=${HEAP_CAP}` },
  );
  if (code !== 0) throw new Error(`The process died: ${stderr.slice(0, 1000)}`);
  return JSON.parse(stdout);
}
